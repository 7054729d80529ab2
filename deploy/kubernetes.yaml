# A cluster for the Dask operator, and a driver as a Job. See docs/deploy.md.
# Replace wavematch:local with the image as your nodes can pull it.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: wavematch
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true }
      containers:
        - name: scheduler
          image: wavematch:local
          command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          env:
            - { name: DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__START, value: "False" }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { path: /health, port: http-dashboard }
            timeoutSeconds: 10
          livenessProbe:
            httpGet: { path: /health, port: http-dashboard }
            initialDelaySeconds: 60
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: { cpu: "1", memory: 2Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: wavematch
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true }
      containers:
        - name: worker
          image: wavematch:local
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
          command: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { cpu: "1", memory: 4Gi }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: wavematch-stores
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 10Gi }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: wavematch-driver
spec:
  backoffLimit: 20
  # The next driver must wait for the last to give up the store's lock.
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      # A restart mends neither bad input nor targets that nothing matches.
      - action: FailJob
        onExitCodes: { containerName: driver, operator: In, values: [2, 3] }
      - action: Ignore
        onPodConditions: [{ type: DisruptionTarget }]
  template:
    metadata:
      labels:
        dask.org/cluster-name: wavematch
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      initContainers:
        # A ConfigMap's files are links into a folder whose name differs in each pod, which a
        # resume would take for a changed simulator.
        - name: copy-study
          image: wavematch:local
          command: [sh, -c, "cp -RL /source/* /study/"]
          volumeMounts:
            - { name: source, mountPath: /source, readOnly: true }
            - { name: study, mountPath: /study }
        - name: wait-for-scheduler
          image: wavematch:local
          command:
            [python, /opt/deploy/dask_health.py, "http://wavematch-scheduler:8787/health", "600"]
      containers:
        - name: driver
          image: wavematch:local
          command:
            [wavematch, run, /study/study.toml, --store, /stores/study.zarr,
             --scheduler, "tcp://wavematch-scheduler:8786"]
          volumeMounts:
            - { name: study, mountPath: /study, readOnly: true }
            - { name: stores, mountPath: /stores }
          resources:
            requests: { cpu: "1", memory: 2Gi }
      volumes:
        - name: source
          configMap: { name: wavematch-study }
        - name: study
          emptyDir: {}
        - name: stores
          persistentVolumeClaim: { claimName: wavematch-stores }
---
# Whoever reaches the scheduler or a worker can run code on it: admit only this cluster's own pods,
# and the operator, which asks the scheduler which workers to retire.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: wavematch
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: wavematch
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: wavematch
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
