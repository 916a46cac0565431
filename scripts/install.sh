#!/bin/bash
# Copies a build into place. "make install" gives the arguments: BUILD DESTDIR PREFIX VERSION CFLAGS LIBS
set -euo pipefail
build=$1 prefix=$3 version=$4 cflags=$5 libs=$6
root=$2$prefix
major=${version%%.*}

install -d "$root"/{bin,include,lib/pkgconfig,share/exprk/{docs,examples,models}}
install -m 755 "$build"/bin/{exprk,exprk-plot,exprk-poles} "$root/bin"
install -m 755 "$build/lib/libexprk.so.$version" "$root/lib"
ln -sf "libexprk.so.$version" "$root/lib/libexprk.so.$major"
ln -sf "libexprk.so.$major" "$root/lib/libexprk.so"
install -m 644 include/exprk.h "$root/include"
install -m 644 README.md LICENSE CITATION.cff runs/batch/*.slurm "$root/share/exprk"
install -m 644 runs/examples/*.* "$root/share/exprk/examples"
install -m 644 models/*.model "$root/share/exprk/models"
cp -R docs/. "$root/share/exprk/docs"

# The flags name the PETSc of this build, since the library works with no other.
cat >"$root/lib/pkgconfig/exprk.pc" <<END
prefix=$prefix
libdir=\${prefix}/lib
includedir=\${prefix}/include
plugin=\${libdir}/libexprk.so

Name: exprk
Description: Exponential Runge-Kutta integrators for PETSc
Version: $version
Cflags: -I\${includedir} $cflags
Libs: -L\${libdir} -Wl,-rpath,\${libdir} -lexprk $libs -lm
END
echo "Installed exprk $version in $root"
