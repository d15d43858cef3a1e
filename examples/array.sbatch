#!/bin/bash
#SBATCH --job-name=irpipe
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=00:15:00
#SBATCH --output=irpipe-%A_%a.log
#
# One array task for each line of a file that lists session folders:
#   sbatch --array=1-"$(grep -c '' sessions.txt)" examples/array.sbatch sessions.txt
set -euo pipefail

session=$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$1" | tr -d '\r')
[ -n "$session" ] || exit 0

# exec, so that the SIGTERM at the time limit reaches irpipe.
exec irpipe run -- "$session"
