# For `irpipe run SESSION... --cluster examples/slurm.yaml`.
kind: slurm        # or pbs, sge, lsf, local
jobs: 2            # batch jobs to submit
# The other keys are dask-jobqueue's, and describe one job.
cores: 1
memory: 2GB
walltime: "00:30:00"
