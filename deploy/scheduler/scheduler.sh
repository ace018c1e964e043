#!/bin/sh
# Starts a Dask scheduler that requires TLS. Usage: scheduler.sh CERTIFICATES [HOST [PORT [DASHBOARD_HOST:PORT]]]
# CERTIFICATES is the folder that make-certificates.sh wrote.
# HOST is the address to listen on. The default, loopback, is reachable from this machine alone.
# The dashboard asks for no key. It shows the workers and their logs, but cannot control the cluster.
set -eu
tls=${1:?usage: scheduler.sh CERTIFICATES [HOST [PORT]]}
exec dask scheduler --protocol tls --host "${2:-127.0.0.1}" --port "${3:-8786}" --dashboard-address "${4:-127.0.0.1:0}" \
    --tls-ca-file "$tls/ca.pem" --tls-cert "$tls/cert.pem" --tls-key "$tls/key.pem"
