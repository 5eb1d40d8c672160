# Your cluster's settings. The job scripts here and `scripts/run submit` all read this file.

# Modules, or a conda environment, that provide Python with mpi4py, petsc4py and slepc4py:
# module load python openmpi petsc slepc

# The account and the partition; empty for the cluster's defaults.
account=
partition=

# How ranks start: srun (with --mpi=pmix), mpirun, or a whole command that takes "-n RANKS",
# such as "srun --mpi=pmi2" for MPICH and Intel MPI.
export DIST_LOEWNER_LAUNCHER=${DIST_LOEWNER_LAUNCHER:-srun}

# sbatch reads these two from its environment.
if [ -n "$account" ]; then export SBATCH_ACCOUNT=$account; fi
if [ -n "$partition" ]; then export SBATCH_PARTITION=$partition; fi
