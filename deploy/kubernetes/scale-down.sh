#!/usr/bin/env bash
# Lowers the number of DB servers without losing a copy of any shard.
#
#   scale-down.sh REPLICAS [NAMESPACE]
#
# It cleans out the servers that will go, stops them, deletes their volumes, and removes them from the cluster. A
# server is removed last, so after an interruption another run finds what is left to do. If the password of root is
# no longer the one in the Secret, set ZUTANO_SERVER_PASSWORD.
set -euo pipefail

fail() {
  echo "error: $*" >&2
  exit 1
}

wanted=${1:-}
namespace=${2:-zutano}
[[ $wanted =~ ^[1-9][0-9]*$ ]] || fail "usage: $0 REPLICAS [NAMESPACE], with at least 1 replica"

kube() { kubectl --namespace "$namespace" "$@"; }

# Runs `zutano` in a coordinator. The password goes by standard input, which no process list or audit log shows.
zutano() {
  printf '%s\n' "${ZUTANO_SERVER_PASSWORD:-}" | kube exec --stdin deployment/zutano-coordinator -- sh -c '
    IFS= read -r password
    ZUTANO_SERVER_PASSWORD=${password:-$(cat /run/secrets/zutano/root-password)} exec zutano "$@"' sh "$@"
}

found=$(kube get statefulset/zutano-dbserver --output 'jsonpath={.spec.replicas} {.metadata.generation}')
read -r replicas generation <<<"$found"
((wanted <= replicas)) || fail "there are only $replicas DB servers; to add some, use kubectl scale"

# A pod that has lost a volume is listed twice, under its old name and its new one.
servers=()
ordinals=()
status=$(zutano cluster status)
while read -r name address _; do
  if [[ $name == DBServer* && $address =~ ^zutano-dbserver-([0-9]+)\. ]] && ((BASH_REMATCH[1] >= wanted)); then
    servers+=("$name")
    ordinals+=("${BASH_REMATCH[1]}")
  fi
done <<<"$status"

for ((ordinal = wanted; ordinal < replicas; ordinal++)); do
  [[ " ${ordinals[*]:-} " == *" $ordinal "* ]] || fail "the cluster does not list zutano-dbserver-$ordinal; nothing was changed"
done
if ((${#servers[@]} == 0)); then
  echo "There are $wanted DB servers already."
  exit 0
fi

# A clean-out is refused once too few servers would be left. Ask before the first, not halfway through.
most=$(zutano shell --javascript.execute-string '
  let most = 1;
  for (const name of db._databases()) {
    db._useDatabase(name);
    for (const each of db._collections()) most = Math.max(most, Number(each.properties().replicationFactor) || 1);
  }
  print(most);')
((most <= wanted)) || fail "a collection has replicationFactor $most; lower that first"

# All begin before any is waited for, so that no shard moves to a server that goes next.
for server in "${servers[@]}"; do zutano cluster clean-out "$server" --detach; done
for server in "${servers[@]}"; do zutano cluster clean-out "$server" >/dev/null; done

# scale-guard.yaml lets this through only if the StatefulSet is still as we found it.
kube patch statefulset/zutano-dbserver --type merge --patch \
  "{\"metadata\": {\"annotations\": {\"zutano/scale-down-of\": \"$generation\"}}, \"spec\": {\"replicas\": $wanted}}"
for ordinal in "${ordinals[@]}"; do
  # A removed server cannot join again, so a later pod of this name must not find its disk. This waits for the pod's end.
  kube delete "persistentvolumeclaim/data-zutano-dbserver-$ordinal" --ignore-not-found
done
for server in "${servers[@]}"; do zutano cluster remove "$server"; done
echo "There are $wanted DB servers now. Put that number in your manifests too."
