# A study as a KubeRay job. See docs/cluster.md.
# It needs KubeRay 1.5.1 or later, for `authOptions`, and a volume claim `studies`.
# Name your image in place of YOUR_IMAGE. It must have:
#   - cglo-dist, and "ray[default]==2.61.0", since plain Ray has no server to take the job
#   - bash and wget, with which KubeRay starts Ray and checks on it
#   - your model and start-or-resume.sh, in /app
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
          securityContext: {fsGroup: 100}  # lets an image that is not root write to the volume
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
