# A whole cluster on one machine. It has no password until you make one:
#
#   deploy/make-secrets.sh
#   docker compose --file deploy/compose.yaml up --build --wait
name: zutano

x-hardened: &hardened
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The first service of each image builds it for all.
  pull_policy: never

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 60s

x-etcd: &etcd
  <<: *hardened
  image: zutano-etcd:0.1.0
  networks: [store]
  secrets: [etcd-ca.crt, etcd-server.pem, etcd-client.pem]
  environment:
    ETCD_DATA_DIR: /data/etcd
    ETCD_LISTEN_CLIENT_URLS: https://0.0.0.0:2379
    ETCD_LISTEN_PEER_URLS: https://0.0.0.0:2380
    ETCD_INITIAL_CLUSTER: etcd-1=https://etcd-1:2380,etcd-2=https://etcd-2:2380,etcd-3=https://etcd-3:2380
    # Zutano never compacts, and reads only the latest revision.
    ETCD_AUTO_COMPACTION_RETENTION: 1h
    # Clients and the other members must show a certificate.
    ETCD_CLIENT_CERT_AUTH: "true"
    ETCD_TRUSTED_CA_FILE: &etcd-ca /run/secrets/etcd-ca.crt
    ETCD_CERT_FILE: &etcd-server /run/secrets/etcd-server.pem
    ETCD_KEY_FILE: *etcd-server
    ETCD_PEER_CLIENT_CERT_AUTH: "true"
    ETCD_PEER_TRUSTED_CA_FILE: *etcd-ca
    ETCD_PEER_CERT_FILE: *etcd-server
    ETCD_PEER_KEY_FILE: *etcd-server
    ETCD_PEER_CLIENT_CERT_FILE: &etcd-client /run/secrets/etcd-client.pem
    ETCD_PEER_CLIENT_KEY_FILE: *etcd-client
    ETCDCTL_ENDPOINTS: https://127.0.0.1:2379
    ETCDCTL_CACERT: *etcd-ca
    ETCDCTL_CERT: *etcd-client
    ETCDCTL_KEY: *etcd-client
  healthcheck:
    <<: *health
    test: [CMD, etcdctl, endpoint, health]

x-zutano: &zutano
  <<: *hardened
  image: zutano:0.1.0
  init: true
  secrets: [jwt-secret]
  # A DB server takes up to 25 s to hand its shards over.
  stop_grace_period: 40s
  healthcheck:
    <<: *health
    test:
      - CMD
      - node
      - --eval
      - &probe "fetch(process.argv[1]).then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"
      - http://127.0.0.1:9529/ready

x-agency: &agency
  <<: *zutano
  networks: [cluster, store]
  depends_on: [etcd-1, etcd-2, etcd-3]
  secrets: [jwt-secret, etcd-ca.crt, etcd-client.pem]
  environment:
    ZUTANO_LISTEN: 0.0.0.0:8531
    ZUTANO_METRICS_LISTEN: 0.0.0.0:9529
    ZUTANO_ETCD: https://etcd-1:2379,https://etcd-2:2379,https://etcd-3:2379
    ZUTANO_ETCD_CA_FILE: *etcd-ca
    ZUTANO_ETCD_CERT_FILE: *etcd-client
    ZUTANO_JWT_SECRET_FILE: /run/secrets/jwt-secret

# Servers start in any order. Their depends_on is for stopping: coordinators first, and etcd last.
x-dbserver: &dbserver
  <<: *zutano
  networks: [cluster]
  depends_on: [agency-1, agency-2, agency-3]
  # The server sizes its caches by this.
  mem_limit: ${DBSERVER_MEMORY:-2g}
  environment:
    ZUTANO_LISTEN: 0.0.0.0:8530
    ZUTANO_METRICS_LISTEN: 0.0.0.0:9529
    ZUTANO_AGENCY: &agencies agency-1:8531,agency-2:8531,agency-3:8531
    ZUTANO_DATA: /data/dbserver
    ZUTANO_JWT_SECRET_FILE: /run/secrets/jwt-secret

x-coordinator: &coordinator
  <<: *zutano
  networks: [cluster, clients]
  depends_on: [dbserver-1, dbserver-2, dbserver-3]
  secrets: [jwt-secret, root-password]
  environment:
    ZUTANO_LISTEN: 0.0.0.0:8529
    ZUTANO_AGENCY: *agencies
    ZUTANO_JWT_SECRET_FILE: /run/secrets/jwt-secret
    ZUTANO_ROOT_PASSWORD_FILE: /run/secrets/root-password
    ZUTANO_CLUSTER_DEFAULT_REPLICATION_FACTOR: "2"
    # For queries that do not fit in memory, which is where /tmp is.
    ZUTANO_TEMP_INTERMEDIATE_RESULTS_PATH: /data/spill
  healthcheck:
    <<: *health
    test: [CMD, node, --eval, *probe, "http://127.0.0.1:8529/_admin/server/availability"]

services:
  etcd-1:
    <<: *etcd
    # The argument has the Dockerfile's value unless the variable is set.
    build: { context: .., dockerfile: deploy/Dockerfile, target: etcd, args: [ETCD_VERSION] }
    pull_policy: build
    command:
      - --name=etcd-1
      - --advertise-client-urls=https://etcd-1:2379
      - --initial-advertise-peer-urls=https://etcd-1:2380
    volumes: ["etcd-1:/data"]
  etcd-2:
    <<: *etcd
    command:
      - --name=etcd-2
      - --advertise-client-urls=https://etcd-2:2379
      - --initial-advertise-peer-urls=https://etcd-2:2380
    volumes: ["etcd-2:/data"]
  etcd-3:
    <<: *etcd
    command:
      - --name=etcd-3
      - --advertise-client-urls=https://etcd-3:2379
      - --initial-advertise-peer-urls=https://etcd-3:2380
    volumes: ["etcd-3:/data"]

  agency-1:
    <<: *agency
    build: { context: .., dockerfile: deploy/Dockerfile, target: zutano }
    pull_policy: build
    command: [agency, "--advertise=agency-1:8531"]
  agency-2:
    <<: *agency
    command: [agency, "--advertise=agency-2:8531"]
  agency-3:
    <<: *agency
    command: [agency, "--advertise=agency-3:8531"]

  dbserver-1:
    <<: *dbserver
    command: [dbserver, "--advertise=dbserver-1:8530"]
    volumes: ["dbserver-1:/data"]
  dbserver-2:
    <<: *dbserver
    command: [dbserver, "--advertise=dbserver-2:8530"]
    volumes: ["dbserver-2:/data"]
  dbserver-3:
    <<: *dbserver
    command: [dbserver, "--advertise=dbserver-3:8530"]
    volumes: ["dbserver-3:/data"]

  coordinator-1:
    <<: *coordinator
    command: [coordinator, "--advertise=coordinator-1:8529"]
    ports: ["127.0.0.1:${COORDINATOR_1_PORT:-8529}:8529"]
    volumes: ["coordinator-1:/data"]
  coordinator-2:
    <<: *coordinator
    command: [coordinator, "--advertise=coordinator-2:8529"]
    ports: ["127.0.0.1:${COORDINATOR_2_PORT:-8530}:8529"]
    volumes: ["coordinator-2:/data"]

networks:
  # Only the agency has business with etcd.
  store: { internal: true }
  cluster: { internal: true }
  clients: {}

volumes:
  etcd-1: {}
  etcd-2: {}
  etcd-3: {}
  dbserver-1: {}
  dbserver-2: {}
  dbserver-3: {}
  coordinator-1: {}
  coordinator-2: {}

secrets:
  jwt-secret:
    file: ${SECRETS_DIR:-./secrets}/jwt-secret
  root-password:
    file: ${SECRETS_DIR:-./secrets}/root-password
  etcd-ca.crt:
    file: ${SECRETS_DIR:-./secrets}/etcd-ca.crt
  etcd-server.pem:
    file: ${SECRETS_DIR:-./secrets}/etcd-server.pem
  etcd-client.pem:
    file: ${SECRETS_DIR:-./secrets}/etcd-client.pem
