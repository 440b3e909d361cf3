apiVersion: v1
kind: Service
metadata:
  name: zutano
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: coordinator
spec:
  selector:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: coordinator
  ports:
    - { name: http, port: 8529, targetPort: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: zutano-coordinator
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: coordinator
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: zutano
        app.kubernetes.io/component: coordinator
    spec:
      terminationGracePeriodSeconds: 90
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
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: zutano
                    app.kubernetes.io/component: coordinator
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          # DoNotSchedule would rule out every node that has no zone.
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: zutano
              app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
          image: zutano
          args:
            - coordinator
            - --listen=[::]:8529
            # Coordinators pass a cursor or transaction on to the one that holds it. The brackets suit either kind of address.
            - --advertise=[$(POD_IP)]:8529
            - --root-password-file=/run/secrets/zutano/root-password
          envFrom:
            - configMapRef: { name: zutano }
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
          ports:
            - { name: http, containerPort: 8529 }
          startupProbe:
            httpGet: { path: /_admin/server/live, port: http }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /_admin/server/live, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /_admin/server/availability, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
          lifecycle:
            # The Service goes on sending connections for a moment after a pod is told to stop.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/zutano, readOnly: true }
            - { name: tmp, mountPath: /tmp }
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
              - { key: jwt-secret, path: jwt-secret }
              - { key: root-password, path: root-password }
        # Queries that do not fit in memory spill here, so it must be on the node's disk.
        - { name: tmp, emptyDir: {} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: zutano-coordinator
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: coordinator
