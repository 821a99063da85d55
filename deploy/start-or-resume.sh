#!/bin/sh
# The entry point of a Ray job: it starts a study, or continues it if its folder exists.
#
#     ray job submit --working-dir . -- sh start-or-resume.sh studies/stock \
#         model.py:simulate --var stock=0:10 --budget 20000
#
# A relative folder is taken from the home directory, since Ray deletes a job's own. The other
# arguments are those of `cglo run`. Set WORKERS to ask for a number of workers.
set -eu
case $1 in /*) study=$1 ;; *) study=$HOME/$1 ;; esac
shift
if [ -e "$study/study.json" ]; then
    exec cglo resume "$study" ${WORKERS:+--workers "$WORKERS"}
fi
exec cglo run "$@" --out "$study" ${WORKERS:+--workers "$WORKERS"}
