"""Made-up reads for the programs of past releases. They use nothing of quantplug, so no release can change them."""

import numpy as np

COMPLEMENT = str.maketrans("ACGT", "TGCA")
READ = 75


def bases(rng, length):
    return np.frombuffer(b"ACGT", np.uint8)[rng.integers(4, size=length)].tobytes().decode()


def reverse_complement(sequence):
    return sequence.translate(COMPLEMENT)[::-1]


def write_fasta(path, sequences):
    path.write_text("".join(f">{name}\n{sequence}\n" for name, sequence in sequences.items()))
    return path


def write_fastq(path, reads):
    path.write_text("".join(f"@r{at}\n{read}\n+\n{'F' * len(read)}\n" for at, read in enumerate(reads)))
    return path


def tiles(sequence, count):
    """Reads from the first 300 bases."""
    return [sequence[at : at + READ] for at in np.linspace(0, 200, count).astype(int)]


def two_isoforms(work, before="", after=""):
    """30 reads of a, 10 of b, and 60 that fit both. So EM gives 75 and 25."""
    rng = np.random.default_rng(1)
    a, b, shared = (bases(rng, 600) for _ in range(3))
    reads = [before + read + after for read in tiles(a, 30) + tiles(b, 10) + tiles(shared, 60)]
    return {
        "transcripts": write_fasta(work / "two.fa", {"a": a + shared, "b": b + shared}),
        "unmated_reads": write_fastq(work / "two.fq", reads),
        "lib_type": "SF",
    }


def fragments(rng, molecule, count, chance=lambda molecule, start, end: 1.0):
    """Of `count` fragments at even places, those that are kept by their `chance`."""
    lengths = rng.normal(200, 20, count).astype(int).clip(120, 280)
    starts = rng.integers(len(molecule) - lengths + 1)
    places = zip(starts.tolist(), (starts + lengths).tolist(), rng.random(count), strict=True)
    return [molecule[start:end] for start, end, draw in places if draw < chance(molecule, start, end)]


def write_pairs(work, rng, pieces):
    """Shuffled ISF pairs."""
    pieces = [pieces[at] for at in rng.permutation(len(pieces))]
    return {
        "mates1": write_fastq(work / "1.fq", [piece[:READ] for piece in pieces]),
        "mates2": write_fastq(work / "2.fq", [reverse_complement(piece[-READ:]) for piece in pieces]),
        "lib_type": "ISF",
    }


def biased_pairs(work, transcripts, chance):
    """Every transcript has the same number of molecules, so all have the same true TPM."""
    rng = np.random.default_rng(2)
    pieces = [piece for each in transcripts for piece in fragments(rng, each, len(each) - 200, chance)]
    named = {f"t{at}": sequence for at, sequence in enumerate(transcripts)}
    return {"transcripts": write_fasta(work / "biased.fa", named), **write_pairs(work, rng, pieces)}


def lost_after_a(work):
    """A fragment that starts with A is kept a quarter as often. Transcripts have from 10% to 55% of A."""
    rng = np.random.default_rng(3)
    shares = np.linspace(0.1, 0.55, 40)
    transcripts = ["".join(rng.choice(list("ACGT"), 1500, p=[share, *[(1 - share) / 3] * 3])) for share in shares]
    return biased_pairs(work, transcripts, lambda molecule, start, end: 0.25 if molecule[start] == "A" else 1)


def decayed(work):
    """The chance of a fragment falls e-fold with every 500 bases from the 3′ end."""
    rng = np.random.default_rng(4)
    transcripts = [bases(rng, length) for length in np.linspace(800, 3000, 40).astype(int)]
    return biased_pairs(work, transcripts, lambda molecule, start, end: np.exp((end - len(molecule)) / 500))


def spread(tpm):
    """How far TPMs that are truly equal lie apart."""
    return np.log(tpm).std()
