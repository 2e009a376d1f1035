# The worker jobs of `tadm run --cluster slurm` and `tadm submit`, in dask-jobqueue's format.
# One job holds one worker, which computes one point at a time.
# Keys that are left out or null come from your ~/.config/dask/jobqueue.yaml, if you have one.
jobqueue:
  slurm:
    name: tadm              # the jobs' name in squeue
    queue: null             # the partition; null takes the cluster's default
    account: null
    cores: 1                # BLAS threads of a job; more pay off from about D = 128
    memory: 12GB            # of a job, with a unit; `tadm plan` estimates what you need
    walltime: 12:00:00      # a point that takes longer goes on from its checkpoint in the next job

    interface: null         # the network between nodes, such as ib0, if the default does not connect
    job-extra-directives: null  # more #SBATCH lines, such as ["--qos=long"]
    job-script-prologue: null   # shell commands before the worker, such as ["module load python"]
    # python: /path/to/python   # default: the one that runs tadm
    # log-directory: logs       # default: logs/ in the output folder

# What dask-jobqueue has no key for.
tadm:
  max-jobs: 4               # worker jobs at a time; --workers overrides it
  # The job in which `tadm submit` runs the driver:
  # driver-queue: long              # default: the workers' partition
  # driver-walltime: 2-00:00:00     # default: the limit of partition and QOS, at most two days
  # driver-memory: 4GB              # default: twice what `tadm plan` estimates, at least 2GB
  # driver-extra-directives: ["--qos=long"]
