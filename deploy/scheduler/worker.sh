#!/bin/sh
# Starts a Dask worker, and restarts it whenever it exits.
# Usage: worker.sh CERTIFICATES tls://SCHEDULER:PORT [HOST [RUNS_AT_A_TIME [dask worker options]]]
# CERTIFICATES is the folder that make-certificates.sh wrote.
# HOST is this machine's address on the cluster's network. The default is loopback.
set -eu
tls=${1:?usage: worker.sh CERTIFICATES ADDRESS [HOST [RUNS_AT_A_TIME]]}
address=${2:?give the address of the scheduler}
host=${3:-127.0.0.1}
threads=${4:-1}
shift $(($# < 4 ? $# : 4))

# A Dask worker exits for good when it loses its scheduler for half a minute, so this loop starts it again.
worker=
trap 'kill "$worker" 2>/dev/null; wait; exit 0' TERM INT HUP
while :; do
    dask worker "$address" --protocol tls --host "$host" --nthreads "$threads" --dashboard-address 127.0.0.1:0 \
        --tls-ca-file "$tls/ca.pem" --tls-cert "$tls/cert.pem" --tls-key "$tls/key.pem" "$@" &
    worker=$!
    status=0
    wait "$worker" || status=$?
    case $status in 2 | 126 | 127) exit "$status" ;; esac # a wrong option, or no dask
    sleep 1
done
