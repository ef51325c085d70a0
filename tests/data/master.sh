#!/bin/bash
# Usage: master.sh FOLDER
# Keeps as many workers as FOLDER/wanted says, and one helper. Each worker makes the file
# FOLDER/worker.PID. USR1 makes it exit with 0, and USR2 with 1.
# It ignores TERM if FOLDER/deaf exists. If FOLDER/jobs does, short-lived children keep failing.
# If FOLDER/nested does, each worker has a child that looks like it.
cd "$1" || exit 2
ulimit -c 0
[ -p never ] || mkfifo never
exec 3<>never
master=$$
echo $master >pid

work() {
  trap 'exit 0' USR1
  trap 'exit 1' USR2
  if [ -e deaf ]; then trap '' TERM; else trap 'exit 0' TERM; fi
  local own=$BASHPID
  if [ -e nested ]; then outlive $own & fi
  : >"worker.$own"
  outlive $master
}

outlive() { while kill -0 "$1" 2>/dev/null; do read -rt 0.2 -u 3; done; }

tail --pid=$master -f /dev/null &
echo $! >helper
workers=()
while :; do
  for at in "${!workers[@]}"; do kill -0 "${workers[at]}" 2>/dev/null || unset "workers[at]"; done
  read -r wanted <wanted
  if ((${#workers[@]} < wanted)); then
    work &
    workers+=($!)
  elif [ -e jobs ]; then
    (kill -KILL $BASHPID)
    timeout 0.3 sleep 9
  else
    read -rt 0.1 -u 3
  fi
done
