#!/bin/bash
# Usage: leaker.sh memory|varying|warm-up|files [LIMIT_KIB]
# Leaks at a steady pace, and aborts at the limit or when it can open no more files.
# `varying` leaks memory at another pace in each run, and counts the runs beside this file.
ulimit -c 0
declare -i step=0 limit_kib=${2:-1000000} chunk_kib=128
declare -a held paces=(256 160 448 320)
if [ "$1" = varying ]; then
  echo >>"$0.runs"
  run=$(wc -l <"$0.runs")
  chunk_kib=${paces[(run - 1) % 4]}
fi
printf -v chunk "%$((chunk_kib * 1024))s"
exec {never}<> <(:)
while :; do
  step+=1
  case $1 in
    memory | varying) held+=("$chunk") ;;
    warm-up) if ((step <= 30)); then held+=("$chunk"); elif ((step == 150)); then echo settled; fi ;;
    files) exec {_file}</dev/null || kill -ABRT $$ ;;
  esac
  [[ $(</proc/$$/status) =~ RssAnon:[[:space:]]*([0-9]+) ]]
  ((BASH_REMATCH[1] < limit_kib)) || kill -ABRT $$
  read -rt 0.02 -u "$never"
done
