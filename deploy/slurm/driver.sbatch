#!/bin/bash
# Runs a campaign's driver as a job. Near its walltime it stops cleanly and requeues itself, and the
# requeued job resumes. Activate the environment that holds linkgasp, then:
#     sbatch driver.sbatch campaign.toml
#SBATCH --job-name=linkgasp-driver
#SBATCH --time=2-00:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120

# The workers' jobs would inherit this job's memory request.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU

linkgasp run "$@" &
driver=$!

requeue=no
trap 'requeue=yes; kill -TERM "$driver"' USR1
trap 'kill -TERM "$driver"' TERM

# A trapped signal ends `wait` early, so wait again until the driver has gone.
wait "$driver"
status=$?
while kill -0 "$driver" 2>/dev/null; do
    wait "$driver"
    status=$?
done

if [ "$requeue" = yes ] && [ "$status" -ne 0 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
