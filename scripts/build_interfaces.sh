#!/usr/bin/env bash
# Build msg/ and action/ into $VENV, where its Python finds them with nothing more sourced.
set -euo pipefail
venv=$(realpath "${VENV:-.venv}")
work=$venv/interfaces
export PATH=$venv/bin:$PATH
if [[ -z ${ROS_DISTRO:-} ]]; then
    export AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
fi

echo "Building the typed messages and the action."
rm -rf "$work"
mkdir -p "$work/source"
# CMake refuses include folders under the source, as NumPy's in .venv is: build a copy.
cp -r CMakeLists.txt package.xml action config gusto_planner launch msg scripts "$work/source"
if ! {
    cmake -S "$work/source" -B "$work/build" -DCMAKE_INSTALL_PREFIX="$work/install" \
        -DBUILD_TESTING=OFF -DCOMPILE_KERNELS=OFF \
        -DPython3_EXECUTABLE="$venv/bin/python" -DPYTHON_EXECUTABLE="$venv/bin/python" &&
        cmake --build "$work/build" --parallel 2 --target install
} >"$work/log" 2>&1; then
    tail -n 30 "$work/log" >&2
    echo "The build needs a C++ compiler and Python's headers. Its log is $work/log" >&2
    exit 1
fi

# Only the generated files: the rest of the package stays in the checkout. With no __init__.py,
# this folder joins the checkout's gusto_planner instead of hiding it.
built=$(dirname "$(find "$work/install" -path '*-packages/gusto_planner/msg')")
target=$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/gusto_planner
rm -rf "$target" "$venv"/lib/libgusto_planner__*.so
mkdir "$target"
cp -r "$built"/{msg,action} "$built"/*.so "$target"
cp "$work"/install/lib/libgusto_planner__*.so "$venv/lib"
rm -rf "$work"
