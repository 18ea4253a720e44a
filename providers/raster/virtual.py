"""Virtual rasters: the files that they draw on, and where those give them nothing."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from flintpy.errors import InputError
from flintpy.provider import Context

from .datasets import open_file


@dataclass
class Coverage:
    """GDAL gives 0 where no source has data, unless the VRT names a nodata value."""

    text: str = ""
    """A VRT like the user's, but NaN there. Empty for any other kind of file."""
    untagged: set[float] = field(default_factory=set)
    """Sources' nodata values that the VRT passes on as they are."""


def coverage_of(path: Path, context: Context) -> Coverage:
    """Also registers the sources, before GDAL follows them, since they must be local files."""
    coverage = Coverage()
    coverage.text = _twin(path, context, (path,), coverage.untagged)
    return coverage


def _twin(path: Path, context: Context, seen: tuple[Path, ...], untagged: set[float]) -> str:
    try:
        with path.open("rb") as file:
            if b"<VRTDataset" not in file.read(1024):
                return ""
    except OSError:
        return ""  # a folder is no virtual raster, and GDAL reports an unreadable file
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not a valid VRT file ({error}); build it again") from None
    twins: dict[Path, str] = {}
    for parent, element in [(each, child) for each in root.iter() for child in each]:
        if element.tag.lower().endswith(("sourcefilename", "sourcedataset")):
            source = _source(path, element, seen)
            if source not in twins:
                twins[source] = _twin(context.file(source), context, (*seen, source), untagged)
            element.attrib, element.text = {"relativeToVRT": "0"}, twins[source] or str(source)
            if parent.tag.endswith("Source") and parent in root.iterfind("VRTRasterBand/*"):
                _skip_gaps(parent, None if twins[source] else source, untagged)
    bands = root.findall("VRTRasterBand")
    if any(band.get("subClass") == "VRTRawRasterBand" for band in bands):
        return ""
    for band in bands:
        _remove(band, "HideNoDataValue", "NoDataValue", "ColorTable", "PixelFunctionCode")
        if band.get("subClass") == "VRTDerivedRasterBand":
            del band.attrib["subClass"]
        band.set("dataType", "Float64")
        SubElement(band, "NoDataValue").text = "nan"
    for options in root.iterfind("GDALWarpOptions"):
        _start_warp_empty(options)
    return ElementTree.tostring(root, encoding="unicode")


def _source(path: Path, element: Element, seen: tuple[Path, ...]) -> Path:
    name = (element.text or "").strip()
    relative = {k.lower(): v for k, v in element.items()}.get("relativetovrt") == "1"
    source = (path.parent / name if relative else Path(name)).resolve()
    if not source.exists() or source in seen:
        raise InputError(
            f"{path} draws on {name}, which is not another file on this computer; put a copy here "
            "and build the VRT again, or list the tiles' URLs under `raster`"
        )
    return source


def _skip_gaps(source: Element, file: Path | None, untagged: set[float]) -> None:
    """Let a source leave a cell alone where it has no data. `file` is None for another twin."""
    band = source.findtext("SourceBand", "1").strip()
    if (source.find("NODATA") is not None and file) or not band.isdigit():
        return
    if file:
        with open_file(file) as dataset:
            index = min(int(band), dataset.count) - 1
            flags: Any = {flag.name for flag in dataset.mask_flag_enums[index]}
            if flags == {"nodata"} and source.find("UseMaskBand") is None:
                untagged.add(dataset.nodatavals[index])
        if flags in ({"all_valid"}, {"nodata"}):
            return
    source.tag = "ComplexSource"
    _remove(source, "UseMaskBand", "NODATA", "SourceProperties")
    SubElement(source, "UseMaskBand").text = "true"


def _start_warp_empty(options: Element) -> None:
    _remove(options, "WorkingDataType")
    SubElement(options, "WorkingDataType").text = "Float64"
    for option in options.findall("Option[@name='INIT_DEST']"):
        options.remove(option)
    SubElement(options, "Option", name="INIT_DEST").text = "NO_DATA"
    for mapping in options.iterfind("BandList/BandMapping"):
        _remove(mapping, "DstNoDataReal")
        SubElement(mapping, "DstNoDataReal").text = "nan"


def _remove(parent: Element, *tags: str) -> None:
    for child in [child for child in parent if child.tag in tags]:
        parent.remove(child)
