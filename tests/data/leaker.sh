#!/bin/bash
# Usage: leaker.sh memory|warm-up|files [LIMIT_KIB]
# Leaks at a steady pace, and aborts at the limit or when it can open no more files.
ulimit -c 0
declare -i step=0 limit_kib=${2:-1000000}
declare -a held
printf -v chunk %131072s
exec {never}<> <(:)
while :; do
  step+=1
  case $1 in
    memory) held+=("$chunk") ;;
    warm-up) if ((step <= 30)); then held+=("$chunk"); elif ((step == 150)); then echo settled; fi ;;
    files) exec {file}</dev/null || kill -ABRT $$ ;;
  esac
  [[ $(</proc/$$/status) =~ RssAnon:[[:space:]]*([0-9]+) ]]
  ((BASH_REMATCH[1] < limit_kib)) || kill -ABRT $$
  read -rt 0.02 -u "$never"
done
