apiVersion: v1
kind: Service
metadata:
  name: zutano-etcd
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: etcd
spec:
  clusterIP: None
  # Members must find each other before any is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: etcd
  ports:
    - { name: client, port: 2379, targetPort: client }
    - { name: peer, port: 2380, targetPort: peer }
    - { name: metrics, port: 9529, targetPort: metrics }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: zutano-etcd
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: etcd
spec:
  # The members are listed below. Changing their number takes etcdctl as well.
  replicas: 3
  serviceName: zutano-etcd
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: etcd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: zutano
        app.kubernetes.io/component: etcd
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # The Service "zutano" would set variables such as ZUTANO_PORT, which are flags to Zutano.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: zutano
                  app.kubernetes.io/component: etcd
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          # DoNotSchedule would rule out every node that has no zone.
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: zutano
              app.kubernetes.io/component: etcd
      containers:
        - name: etcd
          image: zutano-etcd
          args:
            - --name=$(POD_NAME)
            - --data-dir=/data/etcd
            - --listen-client-urls=https://0.0.0.0:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --listen-metrics-urls=http://0.0.0.0:9529
            - --advertise-client-urls=https://$(POD_NAME).zutano-etcd:2379
            - --initial-advertise-peer-urls=https://$(POD_NAME).zutano-etcd:2380
            - "--initial-cluster=\
              zutano-etcd-0=https://zutano-etcd-0.zutano-etcd:2380,\
              zutano-etcd-1=https://zutano-etcd-1.zutano-etcd:2380,\
              zutano-etcd-2=https://zutano-etcd-2.zutano-etcd:2380"
            # Clients and the other members must show a certificate.
            - --client-cert-auth
            - --trusted-ca-file=/run/secrets/zutano/etcd-ca.crt
            - --cert-file=/run/secrets/zutano/etcd-server.pem
            - --key-file=/run/secrets/zutano/etcd-server.pem
            - --peer-client-cert-auth
            - --peer-trusted-ca-file=/run/secrets/zutano/etcd-ca.crt
            - --peer-cert-file=/run/secrets/zutano/etcd-server.pem
            - --peer-key-file=/run/secrets/zutano/etcd-server.pem
            - --peer-client-cert-file=/run/secrets/zutano/etcd-client.pem
            - --peer-client-key-file=/run/secrets/zutano/etcd-client.pem
            # Zutano never compacts, and reads only the latest revision.
            - --auto-compaction-retention=1h
          # Made only to replace a member. Unlike a change to this file, it restarts none of the others.
          envFrom:
            - configMapRef: { name: zutano-etcd, optional: true }
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - { name: ETCDCTL_ENDPOINTS, value: "https://127.0.0.1:2379" }
            - { name: ETCDCTL_CACERT, value: /run/secrets/zutano/etcd-ca.crt }
            - { name: ETCDCTL_CERT, value: /run/secrets/zutano/etcd-client.pem }
            - { name: ETCDCTL_KEY, value: /run/secrets/zutano/etcd-client.pem }
          ports:
            - { name: client, containerPort: 2379 }
            - { name: peer, containerPort: 2380 }
            - { name: metrics, containerPort: 9529 }
          startupProbe:
            tcpSocket: { port: metrics }
            periodSeconds: 2
            failureThreshold: 300
          # /health fails without a quorum, which a restart would not bring back.
          livenessProbe:
            tcpSocket: { port: metrics }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /health, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 512Mi }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/zutano, readOnly: true }
            - { name: data, mountPath: /data }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: secrets
          secret:
            secretName: zutano
            defaultMode: 288 # 0440
            items:
              - { key: etcd-ca.crt, path: etcd-ca.crt }
              - { key: etcd-server.pem, path: etcd-server.pem }
              - { key: etcd-client.pem, path: etcd-client.pem }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 4Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: zutano-etcd
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: etcd
