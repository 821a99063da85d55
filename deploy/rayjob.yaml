# A study as a KubeRay job. See docs/cluster.md.
# Before use: build an image with cglo-dist, your model and start-or-resume.sh in /app, name it in
# place of YOUR_IMAGE, and make the volume claim `studies`.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: stock
spec:
  # The cluster starts empty, so the study must be told how many workers it may grow to.
  entrypoint: >-
    WORKERS=64 sh /app/start-or-resume.sh /studies/stock
    /app/model.py:simulate --var stock=0:10 --budget 20000
  backoffLimit: 3  # after a lost head, a new cluster continues the study
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # it runs the controller, and no simulator
      template:
        spec:
          containers:
            - name: head
              image: YOUR_IMAGE
              env:
                - {name: RAY_JOB_STOP_WAIT_TIME_S, value: "60"}
              resources:
                requests: {cpu: 2, memory: 4Gi}
                limits: {cpu: 2, memory: 4Gi}
              volumeMounts:
                - {name: studies, mountPath: /studies}
          volumes:
            - name: studies
              persistentVolumeClaim: {claimName: studies}
    workerGroupSpecs:
      - groupName: workers
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: YOUR_IMAGE
                resources:
                  requests: {cpu: 8, memory: 16Gi}
                  limits: {cpu: 8, memory: 16Gi}
