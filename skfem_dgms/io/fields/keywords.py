"""The keywords of an Eclipse deck that bear on permeability, by how they are treated."""

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
SIZES = ("DX", "DY", "DZ")
VECTORS = ("DXV", "DYV", "DZV")
SHAPES = frozenset({"DIMENS", "SPECGRID"})
LATER_SECTIONS = frozenset({"PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE"})
SECTIONS = LATER_SECTIONS | {"RUNSPEC", "GRID", "EDIT"}

# Each of these holds records up to an empty one.
EDITS = frozenset({"EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE", "COPY"})
# The position of the array that a record changes.
UNSUPPORTED_EDITS = {
    "ADDREG": 0,
    "COPYBOX": 0,
    "COPYREG": 1,
    "EQUALREG": 0,
    "MULTIREG": 0,
    "OPERATE": 0,
    "OPERATER": 0,
}

# Arrays that scale the flow across faces, and do nothing where they are 1.
MULTIPLIERS = frozenset(f"MULT{axis}{side}" for axis in "XYZ" for side in ("", "-"))
UNSUPPORTED = {
    **dict.fromkeys(MULTIPLIERS | {"MULTFLT", "MULTREGT"}, "scales the flow across faces"),
    **dict.fromkeys(("TRANX", "TRANY", "TRANZ", "NNC", "EDITNNC"), "sets transmissibilities"),
    "COARSEN": "merges cells",
    **dict.fromkeys(("RADIAL", "SPIDER"), "makes the grid radial"),
    **dict.fromkeys(("DUALPORO", "DUALPERM"), "splits the layers into matrix and fractures"),
    **dict.fromkeys(("IMPORT", "GDFILE"), "loads arrays from a binary file"),
    "PYINPUT": "runs code that may change any array",
}
# The arrays after one of these belong to another grid.
LOCAL_GRIDS = frozenset({"CARFIN", "RADFIN", "RADFIN4", "REFINE"})
# Skipping one of these leaves the permeability right but not the simulator's flow.
REPORTED = frozenset({"NTG", "MINPV", "MINPVV", "MINPORV", "PINCH"})

# Their data are names, which must not be taken for keywords.
NAME_LISTS = frozenset(
    {"GRIDUNIT", "MAPUNITS", "RPTGRID", "RPTGRIDL", "RPTINIT", "RPTPROPS", "RPTREGS", "RPTRST"}
)

ARRAYS = frozenset(
    {*PERMEABILITIES, *SIZES, *VECTORS, *MULTIPLIERS}
    | {"ACTNUM", "COORD", "ZCORN", "TOPS", "PORO", "NTG"}
)
KNOWN = (
    ARRAYS
    | SHAPES
    | EDITS
    | LOCAL_GRIDS
    | {*UNSUPPORTED_EDITS, "BOX", "ENDBOX", "INCLUDE", "PATHS", "RUNSPEC", "MAPAXES"}
)
