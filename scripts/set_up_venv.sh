#!/usr/bin/env bash
# Make $VENV with this package, its tools and a ROS 2 in it, then touch the stamp file $1.
set -euo pipefail
stamp=$1
python=${PYTHON:-python3}
venv=${VENV:-.venv}
release=${ROS:-kilted}

for other in "$venv"/.environment-*; do
    if [[ -e $other && $other != "$stamp" ]]; then
        echo "$venv was set up for ROS from '${other##*environment-}'," \
            "not '${stamp##*environment-}'." >&2
        echo "Run 'make clean' first: two copies of ROS do not mix." >&2
        exit 1
    fi
done
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
    echo "Python 3.10 or later is needed. Choose one with: make PYTHON=python3.12 ..." >&2
    exit 1
fi

if [[ -n ${ROS_DISTRO:-} ]]; then
    # An installed ROS needs the system's Python packages, and the NumPy series it was built for.
    options=(--system-site-packages)
    major=$("$python" -c 'import numpy; print(numpy.__version__.split(".")[0])')
    wanted=(--editable ".[dev,sim,dask,view]" "numpy==$major.*")
else
    case $release in
    kilted) extra=ros ;;
    jazzy) extra=ros-jazzy ;;
    *) echo "ROS=$release: there are wheels of kilted and jazzy. Source any other." >&2 && exit 1 ;;
    esac
    options=()
    wanted=(--editable ".[dev,sim,dask,view,$extra]" --requirement "scripts/requirements-$release.txt")
fi
command -v cmake >/dev/null || wanted+=("cmake<4")

[[ -x "$venv"/bin/pip ]] || "$python" -m venv "${options[@]}" "$venv"
touch "$venv"/{COLCON,AMENT,CATKIN}_IGNORE
echo "Installing into $venv; the first time takes a few minutes."
"$venv"/bin/pip install --quiet "pip>=23.1"
"$venv"/bin/pip install --quiet "${wanted[@]}"
# Only a package that is on sys.path wins over the folder of the same name with the interfaces.
pwd >"$("$venv"/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/gusto.pth"

if [[ -z ${ROS_DISTRO:-} ]]; then
    # The wheels export include folders of the machine that built them, which CMake refuses.
    find "$venv"/share -name '*.cmake' -exec sed -i -E 's#/opt/python/[^;"]*;?##g' {} +
fi
touch "$stamp"
