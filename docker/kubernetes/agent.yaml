apiVersion: apps/v1
kind: Deployment
metadata:
  name: pairwatch
  labels: {app.kubernetes.io/name: pairwatch}
spec:
  replicas: 3
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: pairwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: pairwatch}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: pairwatch}
      containers:
        - name: pairwatch
          image: pairwatch:0.1.0
          args: [run, /etc/pairwatch/pairwatch.toml]
          env:
            - {name: KAFKA_BROKERS, value: "kafka:9092"}
          ports:
            - {name: http, containerPort: 9469}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          # /healthz does not depend on Kafka, so an outage there restarts nothing.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/pairwatch, readOnly: true}
            - {name: secret, mountPath: /etc/pairwatch-secret, readOnly: true}
      volumes:
        - name: config
          configMap: {name: pairwatch}
        - name: secret
          secret: {secretName: pairwatch}
---
# For the API, `pairwatch status` and notebooks. Any replica can answer.
apiVersion: v1
kind: Service
metadata:
  name: pairwatch
spec:
  selector: {app.kubernetes.io/name: pairwatch}
  ports:
    - {name: http, port: 9469, targetPort: http}
---
# For Prometheus, which must scrape every replica, also one that cannot reach Kafka.
apiVersion: v1
kind: Service
metadata:
  name: pairwatch-replicas
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: pairwatch}
  ports:
    - {name: http, port: 9469, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pairwatch
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: pairwatch}
