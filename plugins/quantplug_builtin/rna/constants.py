"""The numbers of the model that are not learned from the sample, each with its reason. Lengths are in bases."""

# The index. A change here takes effect only in indexes that are built anew.
FLANK = 450  # on each side of an exon: room for nearly any fragment that touches it
TAIL = 1200  # after a transcript's last base: holds 19 of 20 extensions, if they average 400

# The evidence. A change here changes what the zones in a stored result mean.
END_WIDTH, START_WIDTH = 40, 16  # of a bin; starts need finer ones, since isoforms often differ by a few bases there
START_REACH, START_DEPTH = 96, 256  # how far a start may move outward and inward: the width of a broad promoter
LEAST_EXON = 20  # what a moved end leaves of its exon
SHORTEST_MOVED = 200  # a shorter transcript has too few fragments of its own to vouch for an extension
CELL = 120  # of the table of coverage: about the distance over which real coverage is high or low together

# Ends.
GONE = 1e-4  # the survival past a transcript's end: not 0, so that no one fragment decides
FORBIDDEN = 1e-9  # where its end may not go: low enough for the strongest gene to take nothing from the weakest
END_LEVELS = (1.0, 0.5, 0.2, 0.05, GONE)  # so that a transcript may have several poly-A sites
START_LEVELS = (1.0, GONE)  # coverage fades towards the 5′ end for other reasons, so only a full stop counts
# First guesses, which the sample soon outweighs: the chance of a fall for each base inside and outside a transcript,
START_FALLS, END_FALLS = (1e-3, 2e-2), (2.5e-4, 2.5e-3)
ANNOTATED_FALL, WHOLE_FALLS = 0.8, 0.7  # that of one at the annotated end, and the share of the falls that go to GONE
PRIOR_BORDERS = 5.0  # what those guesses weigh
LEAST_MOVED = 3.0  # fragments; fewer say nothing of their transcript's ends
LEAST_TEACHING = 30.0  # fragments; with fewer, a transcript would only repeat the chances that it was given
INTO_NEIGHBOUR = 120  # half a fragment: one that lies further in the next gene's exon is more that gene's
ALONG_ISOFORM = 200  # an end grows at most about a fragment's length along the exon of another isoform
STRETCH = 400  # over which a peak or a dip counts as one observation: real ones are seldom wider
MODEL_ERROR = 0.01  # added to the unevenness that ends allow for: even coverage is predicted to about 10%
FULL_PACE_ROUNDS = 4  # after these, ends move in ever smaller steps, so that those which swing to and fro come to rest
SURE, LEAST_LISTED, CLEAR_BINS = 0.99, 30.0, 2  # ends.tsv needs this chance, these fragments, and this far a move

# Coverage outside the annotated transcripts that no term explains, such as an unannotated gene's.
STRAY_SHARE = 0.1  # so much of it is always taken to be nobody's
MOST_EXTENDED = 2.0  # and all that exceeds this many times the coverage of the transcripts whose ends could reach it

# Nascent RNA.
EVENNESS = 2.0  # κ: introns of one gene differ about twofold, since they are removed at different speeds
LOG_VARIANCE = 2.0  # of a gene's nascent RNA over its mature RNA: genes differ about fourfold
SPREAD_SHARE = 0.02  # of a gene's nascent RNA follows all its isoforms alike, since one may be made and then decay
MOST_EXCESS = 4.0  # an intron counts up to this many times what is expected, plus 2. With more, it hides an exon.
# An isoform that retains an intron must stand out by so many standard deviations: those of counting, and this share.
DOUBTED_DEVIATIONS, INTRON_ERROR = 2.0, 0.2
LEAST_MEDIAN = 1e-5  # of the level of a gene without mature RNA, so that its introns can still show one
FIRST_NASCENCY = 0.05  # the first guess at nascent over mature coverage

# DNA.
FAR = 2000  # from every gene that may be expressed: past most unannotated UTRs and read-through
LEAST_SILENT = 20  # genes; among fewer, transcribed ones cannot be told from the rest
LEAST_EVEN = 0.01  # a silent gene whose flanks are less likely than this to hold DNA alone is left out

# Unevenness.
LEAST_LOCUS = 30.0  # fragments; a gene with fewer shows no unevenness beyond chance
TELLING_CELL, LEAST_CELLS = 10.0, 10  # φ is measured in the cells that expect so many fragments, if so many do
USUAL_UNEVENNESS = 0.1  # for a sample too small to tell: that of real human pairs
NO_UNEVENNESS = 0.01  # this much is the error of the expected coverage, and not the sample's
MOST_SHARED = 0.2  # a cell is not measured if more of its fragments also fit another gene
# u takes up at most 2 parts in 3 of a peak or a dip. The expected coverage is only good to a few percent, and without
# a limit the deepest genes would bend their isoforms to that error.
MOST_ABSORBED = 2.0
