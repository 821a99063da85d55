# An autoscaling cluster of AWS spot machines for `ray up`. See docs/cluster.md.
# Before use: replace each REPLACE value, and build the wheel with `pip wheel --no-deps -w dist .`
cluster_name: cglo
auth_mode: token
max_workers: 8
upscaling_speed: 2.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false  # terminate idle machines; stopped ones still cost their disks

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  # On demand, since it holds the controller and the studies' folders. It runs no simulator.
  head:
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      ImageId: ami-REPLACE  # an image whose `python` and `pip` are Python 3.11
      # Your own group: SSH from your addresses, all traffic within the group, and nothing else.
      # Without one, Ray makes a group that takes SSH from anywhere.
      SecurityGroupIds: [sg-REPLACE]
      MetadataOptions: {HttpTokens: required}
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 100, VolumeType: gp3, Encrypted: true}
  spot:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: c6i.4xlarge
      ImageId: ami-REPLACE
      SecurityGroupIds: [sg-REPLACE]
      MetadataOptions: {HttpTokens: required}
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/wheels: ./dist

# Add the packages that your simulator imports.
setup_commands:
  - pip install "ray[default]==2.61.0" ~/wheels/cglo_dist-*.whl
head_setup_commands:
  - pip install boto3

# The dashboard and the job API stay on loopback. `ray dashboard` reaches them through SSH.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
