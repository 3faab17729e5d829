"""The keywords of an Eclipse deck that bear on the flow, by how they are treated."""

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
SIZES = ("DX", "DY", "DZ")
VECTORS = ("DXV", "DYV", "DZV")
SHAPES = frozenset({"DIMENS", "SPECGRID"})
UNITS = frozenset({"METRIC", "FIELD", "LAB", "PVT-M"})
#: These describe fluids, the initial state and reports, so their included files may be absent.
FLUID_SECTIONS = frozenset({"PROPS", "REGIONS", "SOLUTION", "SUMMARY"})
LATER_SECTIONS = FLUID_SECTIONS | {"SCHEDULE"}
SECTIONS = LATER_SECTIONS | {"RUNSPEC", "GRID", "EDIT"}

#: Each of these holds records up to an empty one, and edits a box.
EDITS = frozenset({"EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE", "COPY"})
#: These edit a region, as the keyword beside them edits a box.
REGION_EDITS = {"EQUALREG": "EQUALS", "ADDREG": "ADD", "MULTIREG": "MULTIPLY", "COPYREG": "COPY"}
UNSUPPORTED_EDITS = frozenset({"COPYBOX", "OPERATE", "OPERATER"})
ALL_EDITS = EDITS | UNSUPPORTED_EDITS | {*REGION_EDITS}
#: The arrays of region numbers, by the letter that a record gives.
REGION_ARRAYS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}

#: Arrays that scale the flow across faces, and do nothing where they are 1.
MULTIPLIERS = frozenset(f"MULT{axis}{side}" for axis in "XYZ" for side in ("", "-"))
#: A cell has no pore volume where one of these is zero.
PORE_FACTORS = ("PORO", "NTG", "MULTPV", "PORV")
#: A model applies these, and a field cannot hold them.
FACE_KEYWORDS = MULTIPLIERS | {"MULTFLT", "MULTREGT"}

#: What neither a field nor a model can hold, with its effect.
UNSUPPORTED = {
    **dict.fromkeys(
        ("TRANX", "TRANY", "TRANZ", "NNC", "EDITNNC", "EDITNNCR"), "sets transmissibilities"
    ),
    "COARSEN": "merges cells",
    **dict.fromkeys(("RADIAL", "SPIDER"), "makes the grid radial"),
    **dict.fromkeys(("DUALPORO", "DUALPERM"), "splits the layers into matrix and fractures"),
    "IMPORT": "loads arrays from a binary file",
    "PYINPUT": "runs code that may change any array",
}
#: What changes the flow but not the permeability. A model refuses it, and a field warns.
UNSUPPORTED_FLOW = {
    **dict.fromkeys(
        ("AQUNUM", "AQUCON", "AQUANCON", "AQUCT", "AQUFET", "AQUFETP", "AQUFLUX", "AQUCHWAT"),
        "adds an aquifer",
    ),
    "CONDFLT": "adds a conductive fault",
    **dict.fromkeys(("BC", "BCCON", "BCPROP", "USEFLUX"), "sets boundary conditions"),
    "SOURCE": "adds sources",
    **dict.fromkeys(("THPRES", "THPRESFT"), "stops flow below a threshold pressure"),
    **dict.fromkeys(("PINCHREG", "PINCHXY"), "connects cells across pinch-outs"),
    **dict.fromkeys(("ADDZCORN", "EQLZCORN"), "moves corners"),
    **dict.fromkeys((f"HM{name}" for name in sorted(MULTIPLIERS)), "scales faces"),
    **dict.fromkeys(("HMMULTXY", "HMMULTFT", "HMMMREGT"), "scales faces"),
    **dict.fromkeys(("HMMLTPX", "HMMLTPY", "HMMLTPZ", "HMMLTPXY"), "scales the permeability"),
    "DZNET": "sets a net thickness",
    "MULTREGP": "scales pore volumes",
    **dict.fromkeys(("ISOLNUM", "RESVNUM"), "isolates regions"),
}
#: The arrays after one of these belong to another grid.
LOCAL_GRIDS = frozenset({"CARFIN", "RADFIN", "RADFIN4", "REFINE", "EXTFIN"})
#: A model applies these. A field without them has the right permeability but another flow.
MODEL_ONLY = frozenset({"MINPV", "MINPVV", "MINPORV", "PINCH", "PINCHOUT", "MAPAXES"})

#: What a model applies of the schedule.
TIME_STEPS = frozenset({"TSTEP", "DATES", "TIME"})
WELL_KEYWORDS = frozenset(
    {"WELSPECS", "COMPDAT", "WELOPEN", "WELTARG", "WCONPROD", "WCONINJE", "WCONHIST", "WCONINJH"}
)
#: The keywords between one of these and ENDACTIO wait for an event in the simulation.
ACTIONS = frozenset({"ACTION", "ACTIONG", "ACTIONR", "ACTIONS", "ACTIONW", "ACTIONX", "DELAYACT"})
#: What would change the flow of wells, with its effect.
UNSUPPORTED_WELLS = {
    **dict.fromkeys(("WPIMULT", "WELPI", "CSKIN", "WINJMULT"), "changes a well's connections"),
    **dict.fromkeys(
        ("COMPDATL", "COMPDATM", "COMPDATMD", "COMPTRAJ", "WELLCOMP"), "completes wells"
    ),
    **dict.fromkeys(("WELSEGS", "COMPSEGS", "WFRICTN"), "adds friction in a well"),
    **dict.fromkeys(("GCONPROD", "GCONINJE"), "controls groups of wells"),
    **dict.fromkeys(("WCONINJ", "WCONINJP", "WTMULT", "WEFAC", "GEFAC"), "changes wells' rates"),
    **dict.fromkeys(("WELCNTL", "WELLPROD", "WELLINJE", "WELLSHUT"), "controls wells"),
    "WELDRAW": "limits a well's drawdown",
    "WLIST": "names lists of wells",
}

#: Their data are names, which must not be taken for keywords.
NAME_LISTS = frozenset(
    {"GRIDUNIT", "MAPUNITS", "RPTGRID", "RPTGRIDL", "RPTINIT", "RPTPROPS", "RPTREGS", "RPTRST"}
    | {"RPTSCHED", "RPTSOL"}
)

ARRAYS = frozenset(
    {*PERMEABILITIES, *SIZES, *VECTORS, *MULTIPLIERS}
    | {"ACTNUM", "COORD", "ZCORN", "TOPS", "PORO", "NTG"}
)
#: One of these at the start of a line marks a file as a deck.
KNOWN = (
    ARRAYS
    | SHAPES
    | ALL_EDITS
    | LOCAL_GRIDS
    | {"BOX", "ENDBOX", "INCLUDE", "GDFILE", "PATHS", "RUNSPEC", "MAPAXES"}
)
#: These are keywords even with data on their line.
RECOGNIZED = (
    KNOWN
    | FACE_KEYWORDS
    | MODEL_ONLY
    | TIME_STEPS
    | WELL_KEYWORDS
    | ACTIONS
    | {*UNSUPPORTED, *UNSUPPORTED_FLOW, *UNSUPPORTED_WELLS, *PORE_FACTORS, *REGION_ARRAYS.values()}
    | {"FAULTS", "DEPTHZ", "GRIDUNIT", "MAPUNITS", "GRIDOPTS"}
)
