#!/bin/sh
# Makes a private authority, and one certificate that the scheduler, the workers and the driver share.
# Whoever holds key.pem can run code on every worker. Usage: make-certificates.sh FOLDER
set -eu
folder=${1:?usage: make-certificates.sh FOLDER}
if [ -e "$folder/key.pem" ]; then
    echo "$folder/key.pem exists already; name a new folder." >&2
    exit 2
fi
umask 077
mkdir -p "$folder"
cd "$folder"

cat >openssl.cnf <<CONFIG
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = CA:false
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
CONFIG
openssl req -config openssl.cnf -x509 -extensions authority -newkey rsa:3072 -nodes -days 365 \
    -subj /CN=linkgasp-authority -keyout ca-key.pem -out ca.pem
openssl req -config openssl.cnf -newkey rsa:3072 -nodes -subj /CN=linkgasp -keyout key.pem -out request.pem
openssl x509 -req -in request.pem -CA ca.pem -CAkey ca-key.pem -set_serial 1 -days 365 \
    -extfile openssl.cnf -extensions member -out cert.pem
# With the authority's key gone, nobody can make another certificate that the cluster accepts.
rm ca-key.pem request.pem openssl.cnf
echo "Wrote ca.pem, cert.pem and key.pem in $folder. They last a year."
