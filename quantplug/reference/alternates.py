"""ALT contigs and patches. They are other versions of a gene's own locus, and not other places.

As decoys they would take the reads of every sample that has their version. Their bases do not tell them from a
scaffold that holds a recent duplication, so their names must.
"""

import re
from functools import cache

from quantplug.reference.names import bare_name

# How each publisher's header marks one.
_MARK = re.compile(
    r"\S+_(alt|fix|(apd|cox|dbb|mann|mcf|qbl|ssto|ctg\d+)_hap\d)(\s|$)"  # UCSC
    r"|HLA-\w+\*\d"  # the 1000 Genomes Project's analysis set
    # The GRC's own names, which Ensembl has first and GENCODE second
    r"|(\S+ )?(CHR_)?(\w+_(PATCH|NOVEL_TEST)|(HS|MM)CHR(?!\w*(RANDOM|UN))[-\w]+|ALT_CTG\w+)(\s|$)"
    r"|.* dna\w*:.* (HAP|PATCH_FIX|PATCH_NOVEL)\s*$"  # Ensembl
    r"|.* (alternate locus group|genomic patch of type|(FIX|NOVEL) PATCH|rl:alt-scaffold)\b"  # NCBI
)
_ACCESSION = re.compile(r"(?<![A-Z])([A-Z]{2}_?)(\d{6,9})(?!\d)")
# For headers that were cut to the name: GenBank's accessions in GRCh37.p13, GRCh38.p14, GRCm38 and GRCz11, and
# RefSeq's in the first two.
_ACCESSIONS = """
GL000209 GL000250-000258 GL339449-339450 GL383516-383583 GL582966-582977 GL582979 GL877870-877873 GL877875-877877
GL949741-949753 JH159131-159150 JH591181-591186 JH636052-636061 JH720443-720449 JH720451-720455 JH792826-792834
JH806573-806603 KB021644-021648 KB469738-469742 KB663603-663609 KE332495-332502 KE332505-332506 KI270758-270827
KI270829-270938 KK082441-082443 KN196472-196487 KN538360-538374 KQ030484-030497 KQ031383-031390 KQ090013-090028
KQ458382-458388 KQ759759-759762 KQ983255-983258 KV575232-575260 KV766192-766199 KV880763-880768 KZ114834-115763
KZ208904-208924 KZ559100-559116 ML143341-143385 MU273330-273398 NT_113891 NT_113949 NT_167244-167251
NT_187514-187579 NT_187581-187693 NW_003315903-003315972 NW_003571030-003571043 NW_003571045-003571061
NW_003571063-003571064 NW_003871055-003871096 NW_003871098-003871103 NW_004070863-004070893 NW_004166862-004166866
NW_004504299-004504305 NW_004775426-004775435 NW_009646194-009646209 NW_011332687-011332701 NW_012132914-012132921
NW_013171799-013171814 NW_014040925-014040931 NW_015148966-015148969 NW_015495298-015495301 NW_016107297-016107314
NW_017363813-017363820 NW_017852928-017852933 NW_018654706-018654726 NW_019805487-019805503 NW_021159987-021160031
NW_025791753-025791821
"""


class Alternates:
    def __init__(self) -> None:
        self._names: set[str] = set()

    def see_header(self, name: str, header: str) -> None:
        if _MARK.match(header) or any(
            (letters, int(number)) in _known() for letters, number in _ACCESSION.findall(name)
        ):
            self._names |= {name, bare_name(name)}

    def __contains__(self, name: object) -> bool:
        return name in self._names


@cache
def _known() -> set[tuple[str, int]]:
    return {
        (letters, number)
        for letters, first, last in re.findall(r"([A-Z_]+)(\d+)-?(\d*)", _ACCESSIONS)
        for number in range(int(first), int(last or first) + 1)
    }
