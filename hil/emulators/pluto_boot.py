"""An emulated Pluto's boot loader, and the Linux tools that read and write its variables.

A unit keeps the boot script that it was made with: a firmware update does not replace it. Each
script here is only the few tests that tell it from the others; `boot` does what the whole does.
"""

_CHIP_FROM_ATTR = "if test -n ${attr_val}; then fdt set phy ${attr_name} ${attr_val}; fi"
_CHIP_FROM_COMPATIBLE = "if test -n ${compatible}; then fdt set phy compatible ${compatible}; fi"
_MODE = "if test ${mode} = 1r1t; then fdt rm phy two-channels; fi"
_UNDO = "if test %s${compatible} = ad9364 || test -n ${attr_val} = ad9364; then setenv mode 1r1t;fi"
SCRIPTS = {
    "0.31": [_CHIP_FROM_ATTR],
    "0.32": [_CHIP_FROM_ATTR, _CHIP_FROM_COMPATIBLE, _MODE, _UNDO % ""],
    "between": [_CHIP_FROM_ATTR, _CHIP_FROM_COMPATIBLE, _MODE, _UNDO % "-n "],
    "0.33": [
        _CHIP_FROM_ATTR,
        'if test -n "${attr_val}" && test "${attr_val}" = "ad9364"; then setenv mode 1r1t; fi',
        _MODE.replace("${mode}", '"${mode}"'),
    ],
}
MODELS = {
    ("ad9363a", 1): "stock",
    ("ad9364", 1): "wide",
    ("ad9361", 2): "two-channel",
    ("ad9361", 1): "undone",
    ("ad9363a", 2): "narrow-two-channel",
}


class BootLoader:
    """It keeps its variables in a folder, where the tools of a `Shell` reach them."""

    def __init__(self, shell, version, revision="C"):
        self._version, self._revision = version, revision
        self._folder = shell.folder / f"environment-{version}-{revision}"
        self._folder.mkdir()
        self._set("adi_loadvals", "; ".join(SCRIPTS[version]))
        self._set("mode", "1r1t")
        shell.install("fw_setenv", f'printf %s "${{2:-}}" >"{self._folder}/$1"')
        shell.install(
            "fw_printenv",
            f'cd "{self._folder}"; for name in *; do read -r value <"$name"\n'
            '[ -z "$value" ] || printf "%s=%s\\n" "$name" "$value"; done',
        )
        model = f"Analog Devices PlutoSDR Rev.{revision} (Z7010/AD9363)"
        shell.install("cat", f'[ "$1" = /proc/device-tree/model ] && printf "{model}\\0"')

    @property
    def variables(self):
        found = {path.name: path.read_text() for path in self._folder.iterdir()}
        return {name: value for name, value in found.items() if value and name != "adi_loadvals"}

    def boot(self):
        """The model that comes up. Like the real ones, it may rewrite `mode` for good."""
        get, old = self.variables.get, self._version in ("0.32", "between")
        chip = get("attr_val", "ad9363a") if get("attr_name") == "compatible" else "ad9363a"
        if old:  # unset, it makes `test ${compatible} = ad9361` malformed, and so true
            chip = get("compatible", chip if self._revision == "C" else "ad9361")
        if self._revision != "C" and chip == "ad9361":
            chip = "ad9363a"
        # `test -n X = ad9364` is true for any X.
        faulty = {"0.32": ["attr_val"], "between": ["attr_val", "compatible"]}
        if chip == "ad9364" or any(map(get, faulty.get(self._version, ()))):
            self._set("mode", "1r1t")
        two = self.variables.get("mode") == "2r2t"
        return MODELS[chip, 2 if two and self._revision == "C" and self._version != "0.31" else 1]

    def _set(self, name, value):
        (self._folder / name).write_text(value)
