# Ray tasks, one core each. Needs orbitune[ray].
_target_: hydra_plugins.hydra_ray_launcher.ray_launcher.RayLauncher
ray:
  init:
    address: local # a new instance on this machine; auto joins the cluster that this machine is in
    include_dashboard: false
    log_to_driver: true
    logging_level: error
    object_store_memory: null # left out, the launcher sets a size, which a running cluster refuses
  remote:
    num_cpus: 1 # Ray passes this on as OMP_NUM_THREADS
    num_gpus: 0
    max_retries: 3 # a job whose worker dies resumes from its checkpoint
