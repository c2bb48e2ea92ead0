#!/usr/bin/env bash
# build.sh sanitized|plain|arm FILE: builds driver.cpp, and prints the command that runs it.
set -euo pipefail
flags=(-std=c++17 -O1 -fno-math-errno -Wno-psabi -pthread "$(dirname "$0")/driver.cpp" -o "$2")
checks=(-g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
# These would check each use of a pack, and so keep all packs in memory: far too slow.
checks+=(-fno-sanitize=null,alignment,vptr,object-size,pointer-overflow -fno-sanitize-address-use-after-scope)
case $1 in
sanitized) g++ "${flags[@]}" "${checks[@]}" -mavx2 -mfma ;;
plain) g++ "${flags[@]}" "${checks[@]}" ;;
arm) aarch64-linux-gnu-g++ "${flags[@]}" -fexpensive-optimizations -static && printf 'qemu-aarch64 ' ;;
*) echo "the build must be sanitized, plain or arm" >&2 && exit 2 ;;
esac
printf '%q\n' "$2"
