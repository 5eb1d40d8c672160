# Sourced by the other scripts: makes the checkout's virtual environment ready and sets $python.
# Only the first run does any work. DIST_LOEWNER_VENV moves the environment, and DIST_LOEWNER_PYTHON
# names the interpreter to build it on.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${DIST_LOEWNER_VENV:-$root/.venv}
python=$venv/bin/python

say() { echo "dist-loewner set-up: $*" >&2; }

has_slepc() {
    "$1" -c 'import mpi4py, petsc4py.lib, slepc4py.lib; petsc4py.lib.ImportPETSc(); slepc4py.lib.ImportSLEPc()' 2>/dev/null
}

can_install() {
    command -v apt-get >/dev/null && command -v dpkg-query >/dev/null &&
        { [ "$(id -u)" = 0 ] || command -v sudo >/dev/null; }
}

# Installs those of the named Debian packages that are missing.
apt_install() {
    local package missing=() become=() log
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    can_install || { say "please install: ${missing[*]}"; return 1; }
    [ "$(id -u)" = 0 ] || become=(sudo)
    say "installing with ${become[*]:+sudo }apt-get: ${missing[*]}"
    log=$(mktemp)
    # A third-party source that fails to update need not stop the distribution's own packages.
    "${become[@]}" apt-get update -qq >"$log" 2>&1 || true
    "${become[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=120 "${missing[@]}" >>"$log" 2>&1 </dev/null ||
        { tail -n 20 "$log" >&2; rm -f "$log"; return 1; }
    rm -f "$log"
}

# Prints the newest of Debian's builds under $1 (petscdir or slepcdir) with real or complex ($2) scalars.
debian_build() {
    find /usr/lib/"$1" -mindepth 2 -maxdepth 2 -name "*-$2" ! -path '*c64-[0-9]*' 2>/dev/null | sort -V | tail -n 1
}

create_environment() {
    local base= candidate petsc= slepc=
    for candidate in "${DIST_LOEWNER_PYTHON:-python3}" "${DIST_LOEWNER_PYTHON:-python}"; do
        if [ -z "$base" ] && has_slepc "$candidate"; then base=$(command -v "$candidate"); fi
    done
    if [ -n "$base" ]; then
        say "using the petsc4py and slepc4py of $base"
    elif command -v dpkg-query >/dev/null && apt_install openmpi-bin python3-venv python3-mpi4py libopenblas0-pthread \
        python3-petsc4py python3-petsc4py-real python3-slepc4py python3-slepc4py-real; then
        base=/usr/bin/python3 petsc=$(debian_build petscdir real) slepc=$(debian_build slepcdir real)
    else
        say "no python3 here imports mpi4py, petsc4py and slepc4py. Get them and an MPI launcher by one of:"
        say "  module load ...          (a cluster's own builds)"
        say "  conda install -c conda-forge mpi4py petsc4py slepc4py"
        say "  pip install '$root[mpi]'    (builds PETSc from source; needs an MPI compiler)"
        say "or, for one process without MPI: pip install '$root' && dist-loewner demo"
        return 1
    fi
    say "creating $venv"
    "$base" -m venv --system-site-packages "$venv"
    "$base" - "$petsc" "$slepc" "$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')" <<'PY'
import pathlib, site, sys

petsc, slepc, target = sys.argv[1:]
# An environment made from another one does not see that one's packages by itself.
lines = [f"import site; site.addsitedir({folder!r})" for folder in site.getsitepackages() if sys.prefix != sys.base_prefix]
if petsc:  # without their -dev packages, Debian's bindings are found only through these variables
    for name, folder in (("PETSC_DIR", petsc), ("SLEPC_DIR", slepc)):
        lines.append(f"import os; os.environ.setdefault({name!r}, {folder!r})")
pathlib.Path(target, "dist_loewner_base.pth").write_text("".join(line + "\n" for line in lines))
PY
    # The bindings were compiled against the NumPy that came with them.
    "$base" -c 'import numpy; print("numpy<2" if numpy.__version__ < "2" else "numpy>=2")' >"$venv/constraints.txt"
}

# Copies what another environment needs to build and test the package into the new folder $1.
copy_source() {
    mkdir "$1"
    cp -r "$root"/{dist_loewner,tests,pyproject.toml,setup.py,README.md,LICENSE} "$1"
    rm -f "$1"/dist_loewner/*/*.so
}

# Makes sure that the package is installed, with the extra $1 if one is named.
set_up() {
    local stamp=$venv/ready${1:+-$1} wanted
    wanted="$root $(cat "$root"/{pyproject.toml,setup.py,dist_loewner/*/*.[ch]} | cksum)"
    [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return 0
    mkdir -p "$venv"
    (
        if command -v flock >/dev/null; then flock 9 || true; fi # jobs may start side by side
        [ -x "$python" ] && [ -f "$venv/constraints.txt" ] || create_environment
        # Without a compiler the HSS sweeps run in NumPy, which is slower.
        command -v "${CC:-gcc}" >/dev/null || ! can_install || apt_install gcc libc6-dev || true
        say "installing dist-loewner${1:+[$1]} and the Python packages that it needs"
        "$python" -m pip install --quiet --disable-pip-version-check -c "$venv/constraints.txt" \
            -e "$root${1:+[$1]}" >"$venv/pip.log" 2>&1 || { tail -n 20 "$venv/pip.log" >&2; exit 1; }
        has_slepc "$python" || { say "slepc4py does not import in $venv; see: $python -m dist_loewner doctor"; exit 1; }
        # With a SLEPc that is too old, as on Ubuntu 22.04, or of single precision, fits fall back on SciPy and so on one process.
        "$python" -c 'from dist_loewner.svd.petsc import why_refused; print(why_refused() or "", end="")' >"$venv/refused"
        [ ! -s "$venv/refused" ] || say "$(cat "$venv/refused"), so fits will run on one process, with SciPy"
        echo "$wanted" >"$stamp"
        echo "$wanted" >"$venv/ready"
    ) 9>"$venv/lock"
}
