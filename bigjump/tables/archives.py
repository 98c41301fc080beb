"""Taking a table out of a gzip, bzip2, xz or zip archive, without ever unpacking more than the limit."""

import bz2
import gzip
import io
import lzma
import re
import struct
import zipfile
import zlib
from pathlib import PurePosixPath

from bigjump.tables.grid import MAX_TEXT_BYTES, MAX_UNPACKED_BYTES, NOT_A_TABLE, TableError, in_full, too_large_unpacked

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE, _XZ_SIGNATURE = b"\x1f\x8b", b"\xfd7zXZ\0"
_BZIP2_SIGNATURE = re.compile(rb"BZh[1-9]1AY&SY")
_TAR_SIGNATURES, _TAR_SIGNATURE_OFFSET = (b"ustar\0", b"ustar  \0"), 257

_MAX_LAYERS = 3
"""How many archives may lie one inside another."""
_MAX_LZMA_MEMORY = 1 << 30
_NAMES_LISTED = 20

_WORKBOOK_PARTS = {"[content_types].xml", "xl/workbook.xml", "xl/workbook.bin", "mimetype", "content.xml"}
_CLUTTER = re.compile(r"\..*|~\$.*|(eh)?thumbs\.db|desktop\.ini|icon\r|_(common_)?metadata|_(committed|started)_\d+")
"""The names of files that macOS, Windows, Office and Spark leave in a folder."""
_DOCUMENT = re.compile(r"(read_?me|licen[cs]e)(\.txt)?|.*\.(md|pdf|docx?|rtf|html?|xml|json|png|jpe?g)")
"""The names of files that may come with a table and are not tables themselves."""

_DAMAGED = "The file is compressed, but is damaged, cut short or has a password."
_UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, ValueError, struct.error, zlib.error, lzma.LZMAError)


def _read_within_limit(stream: io.BufferedIOBase) -> bytes:
    content = stream.read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise too_large_unpacked(MAX_TEXT_BYTES)
    return content


def _path(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/").lower())


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    path = _path(member)
    return member.file_size == 0 or "__macosx" in path.parts or bool(_CLUTTER.fullmatch(path.name))


def _only_table(members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    tables = [member for member in members if not _is_clutter(member)]
    if len(members) == 1:  # a file that is alone is known by its content, whatever its name
        return members[0]
    if len(tables) > 1:
        tables = [member for member in tables if not _DOCUMENT.fullmatch(_path(member).name)]
    if not tables:
        raise TableError(NOT_A_TABLE)
    if len(tables) > 1:
        names = in_full(*(member.filename for member in tables[:_NAMES_LISTED]))
        more = f" and {len(tables) - _NAMES_LISTED:,} more" if len(tables) > _NAMES_LISTED else ""
        raise TableError(f"The zip holds several files that may be tables: {names}{more}. Give one of them by itself.")
    return tables[0]


def _packed_bytes(raw: bytes, member: zipfile.ZipInfo) -> bytes:
    """A member's compressed bytes. They follow a header of 30 bytes, the member's name and an extra field."""
    name_length, extra_length = struct.unpack_from("<HH", raw, member.header_offset + 26)
    start = member.header_offset + 30 + name_length + extra_length
    return raw[start : start + member.compress_size]


def _unpack_bzip2_or_lzma(raw: bytes, member: zipfile.ZipInfo) -> bytes:
    """`zipfile` sets no bound on these two methods, so a few bytes that understate their size could fill the memory."""
    packed = _packed_bytes(raw, member)
    if member.compress_type == zipfile.ZIP_BZIP2:
        content = bz2.BZ2Decompressor().decompress(packed, member.file_size)
    else:
        # A zip has four bytes of its own before LZMA's five properties. An .lzma file has a size after them instead.
        properties, unknown_size, stream = packed[4:9], b"\xff" * 8, packed[9:]
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_ALONE, _MAX_LZMA_MEMORY)
        content = decompressor.decompress(properties + unknown_size + stream, member.file_size)
    if zlib.crc32(content) != member.CRC:
        raise TableError(_DAMAGED)
    return content


def _unzip(raw: bytes) -> bytes | None:
    """The one table in a zip, or None if the zip is a workbook."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    members = archive.infolist()
    if any(member.filename.lower() in _WORKBOOK_PARTS for member in members):
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise too_large_unpacked(MAX_UNPACKED_BYTES)
        return None
    member = _only_table(members)
    if member.file_size > MAX_TEXT_BYTES:
        raise too_large_unpacked(MAX_TEXT_BYTES)
    if member.flag_bits & 1:  # encrypted
        raise TableError(_DAMAGED)
    if member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return _unpack_bzip2_or_lzma(raw, member)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise TableError("The zip is not compressed by deflate, bzip2 or LZMA. Unpack it, or compress it with gzip.")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _unpack_once(raw: bytes) -> bytes | None:
    """What an archive holds, or None if the file is no archive."""
    if raw.startswith(_GZIP_SIGNATURE):
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(raw)))
    if _BZIP2_SIGNATURE.match(raw):
        return _read_within_limit(bz2.BZ2File(io.BytesIO(raw)))
    if raw.startswith(_XZ_SIGNATURE):
        return _read_within_limit(lzma.LZMAFile(io.BytesIO(raw)))
    if raw.startswith(_TAR_SIGNATURES, _TAR_SIGNATURE_OFFSET):
        raise TableError("The file is a tar archive. Give the table by itself, or in gzip or a zip.")
    return _unzip(raw) if raw.startswith(ZIP_SIGNATURE) else None


def unpacked(raw: bytes) -> bytes:
    """The file inside any archives. A workbook, which is a zip of its parts, is left as it is."""
    for _ in range(_MAX_LAYERS + 1):
        try:
            content = _unpack_once(raw)
        except TableError:
            raise
        except (*_UNPACKING_ERRORS, zipfile.BadZipFile):
            raise TableError(_DAMAGED) from None
        if content is None:
            return raw
        raw = content
    raise TableError(f"The file is compressed more than {_MAX_LAYERS} times over. Unpack it first.")
