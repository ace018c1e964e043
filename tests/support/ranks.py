"""A real MPI program."""

import subprocess

from processes import need, need_namespaces

# Open MPI refuses root, and listens on every interface whatever it is told, so it gets a network of its own.
_AS_ROOT = ["env", "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"]
MPIRUN = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *_AS_ROOT, "mpirun"]

SOURCE = r"""
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Prints x times the sum of (rank + 1). Given a file too, each rank notes its process there and hangs. */
int main(int count, char **words) {
    int rank;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (count > 2) {
        signal(SIGTERM, SIG_IGN);
        FILE *file = fopen(words[2], "a");
        fprintf(file, "%d\n", getpid());
        fclose(file);
        for (;;) pause();
    }
    double part = (rank + 1) * atof(words[1]), total;
    MPI_Reduce(&part, &total, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (!rank) printf("y = %.17g\n", total);
    return MPI_Finalize();
}
"""


def compiled(folder):
    need("mpicc", "mpirun", "ip")
    need_namespaces()
    (folder / "ranks.c").write_text(SOURCE)
    subprocess.run(["mpicc", "ranks.c", "-o", "ranks"], cwd=folder, check=True)
    return folder / "ranks"
