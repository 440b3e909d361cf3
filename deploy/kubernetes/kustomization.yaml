# Needs a Secret named zutano, with the files of make-secrets.sh. See docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: zutano

resources:
  - etcd.yaml
  - agency.yaml
  - dbserver.yaml
  - coordinator.yaml
  - network-policy.yaml
  - scale-guard.yaml

images:
  - { name: zutano, newTag: 0.1.0 }
  - { name: zutano-etcd, newTag: 0.1.0 }

# Every role gets these, and reads those that are its flags. A change restarts the pods one by one.
configMapGenerator:
  - name: zutano
    literals:
      - ZUTANO_ETCD=https://zutano-etcd-0.zutano-etcd:2379,https://zutano-etcd-1.zutano-etcd:2379,https://zutano-etcd-2.zutano-etcd:2379
      - ZUTANO_ETCD_CA_FILE=/run/secrets/zutano/etcd-ca.crt
      - ZUTANO_ETCD_CERT_FILE=/run/secrets/zutano/etcd-client.pem
      - ZUTANO_AGENCY=zutano-agency-0.zutano-agency:8531,zutano-agency-1.zutano-agency:8531,zutano-agency-2.zutano-agency:8531
      - ZUTANO_JWT_SECRET_FILE=/run/secrets/zutano/jwt-secret
      - ZUTANO_CLUSTER_DEFAULT_REPLICATION_FACTOR=2
      # Long enough for a pod to be made again and its volume attached, so that a restart copies no shard.
      - ZUTANO_SUPERVISION_REPLACE_AFTER=5m
