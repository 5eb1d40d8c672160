#!/bin/bash
# Weak scaling, the same data a rank on 1, 2, 4, ... up to all ranks of the job:
#     slurm/submit --nodes=4 --ntasks-per-node=32 weak --samples 250000 [options of scaling]
# Results go to results/scaling.
#
#SBATCH --job-name=loewner-weak
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
# A rank runs one BLAS thread on each of its cores.
#SBATCH --cpus-per-task=1
# Without this, two ranks would share the hardware threads of one core.
#SBATCH --threads-per-core=1
# Whole nodes, with all of their memory.
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
# A minute before the limit, the job stops and is requeued. It resumes, and appends to its log.
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so the checkout is where slurm/submit says, or where you submitted.
. "${DIST_LOEWNER_ROOT:-$SLURM_SUBMIT_DIR}/slurm/prologue.sh" || exit

resumable "$python" -m dist_loewner scaling weak --threads "$OMP_NUM_THREADS" "$@"
