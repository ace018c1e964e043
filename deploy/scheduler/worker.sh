#!/bin/sh
# A worker. Usage: worker.sh CERTIFICATES tls://SCHEDULER:PORT [HOST [RUNS_AT_A_TIME [dask worker options]]]
# HOST is this machine's address on the cluster's network. The default is loopback.
set -eu
tls=${1:?usage: worker.sh CERTIFICATES ADDRESS [HOST [RUNS_AT_A_TIME]]}
address=${2:?give the address of the scheduler}
host=${3:-127.0.0.1}
threads=${4:-1}
shift $(($# < 4 ? $# : 4))
exec dask worker "$address" --protocol tls --host "$host" --nthreads "$threads" --dashboard-address 127.0.0.1:0 \
    --tls-ca-file "$tls/ca.pem" --tls-cert "$tls/cert.pem" --tls-key "$tls/key.pem" "$@"
