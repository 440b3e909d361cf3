#!/bin/sh
# Makes a random JWT secret, a root password and etcd's certificates, in deploy/secrets or the given directory. Keeps
# those that exist. Needs openssl.
set -eu
directory=${1:-$(dirname "$0")/secrets}

# Compose mounts the files as they are, and a container's user must read them. So it is the directory that is closed.
mkdir -p "$directory"
chmod 700 "$directory"
for name in jwt-secret root-password; do
  [ -s "$directory/$name" ] || od -An -v -tx1 -N32 /dev/urandom | tr -d ' \n' >"$directory/$name"
  chmod 644 "$directory/$name"
done

# Like the passwords, the certificates do not expire in practice: the agency would stop on that day. The authority's key
# is thrown away, so it signs nothing else.
if [ ! -s "$directory/etcd-ca.crt" ]; then
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  quietly() { "$@" 2>"$work/log" || { cat "$work/log" >&2 && exit 1; }; }

  # issue NAME EXTENSIONS SIGNING-FLAG...
  issue() {
    name=$1
    printf '%b\n' "$2" >"$work/extensions"
    shift 2
    quietly openssl req -new -newkey rsa:2048 -nodes -subj "/CN=zutano-$name" -keyout "$work/$name.key" -out "$work/request"
    quietly openssl x509 -req -in "$work/request" -sha256 -days 36500 -extfile "$work/extensions" -out "$work/$name.crt" "$@"
  }
  issue etcd-ca 'basicConstraints=critical,CA:TRUE\nkeyUsage=keyCertSign' -signkey "$work/etcd-ca.key"
  set -- -CA "$work/etcd-ca.crt" -CAkey "$work/etcd-ca.key" -CAcreateserial

  hosts=DNS:localhost,IP:127.0.0.1
  for n in 1 2 3; do hosts=$hosts,DNS:etcd-$n,DNS:zutano-etcd-$((n - 1)).zutano-etcd; done
  issue etcd-server "extendedKeyUsage=serverAuth,clientAuth\nsubjectAltName=$hosts" "$@"
  # It names no host. Otherwise a member would look its caller up in the DNS, which lags behind a pod's new address.
  issue etcd-client 'extendedKeyUsage=clientAuth' "$@"

  for name in etcd-server etcd-client; do cat "$work/$name.crt" "$work/$name.key" >"$directory/$name.pem"; done
  cp "$work/etcd-ca.crt" "$directory"
  chmod 644 "$directory"/etcd-*
fi
echo "The password of root is in $directory/root-password"
