#!/bin/sh
# Tells an etcd that runs in plain text that its members will speak TLS from their next start. Run it inside one of them,
# as docs/deploy.md shows, and then restart all three. The links that they have stay up until then. It may be repeated.
set -eu

etcdctl endpoint health --cluster
[ -e /data/before-tls.db ] || etcdctl snapshot save /data/before-tls.db
members=$(etcdctl member list)
echo "$members" | while IFS=', ' read -r id _ _ peer _; do
  etcdctl member update "$id" --peer-urls "https://${peer#*://}"
done
