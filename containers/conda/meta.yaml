{% set version = "0.2.0" %}

package:
  name: quantplug
  version: {{ version }}

source:
  # For Bioconda, give a release's url and sha256 in place of the path, and call this folder quantplug.
  path: ../..

build:
  number: 0
  noarch: python
  script: {{ PYTHON }} -m pip install . --no-deps --no-build-isolation --no-cache-dir -vv
  entry_points:
    - quantplug = quantplug.cli.main:run_and_exit
  run_exports:
    - {{ pin_subpackage("quantplug", max_pin="x.x") }}

requirements:
  host:
    - python >=3.11
    - hatchling >=1.27
    - pip
  run:
    - python >=3.11
    - backports.zstd >=1.0
    - h5py >=3.11
    - python-isal >=1.7,<2
    - numba >=0.62
    - numpy >=2.0
    - pluggy >=1.5
    - pydantic >=2.10,<3
    - pydivsufsort >=0.0.14
    - pysam >=0.22
    - scikit-learn >=1.5

test:
  imports:
    - quantplug
  source_files:
    - examples/make_example.py
  commands:
    - quantplug --version
    - python examples/make_example.py sample --pairs 1000
    - quantplug quant -t sample/transcripts.fa -1 sample/reads_1.fq.gz -2 sample/reads_2.fq.gz -o result
    - test -s result/quant.sf

about:
  # Bioconda also asks for `home`, the project's address.
  license: MIT
  license_family: MIT
  license_file: LICENSE
  summary: Fast RNA-seq transcript quantification that takes salmon's commands, with plugins
  description: |
    quantplug estimates transcript and gene abundances from RNA-seq reads, or from alignments of short or long reads
    to transcripts or to a genome. It takes salmon's commands and writes salmon's files. With a genome and its
    annotation, it also models nascent RNA, DNA and the true ends of transcripts. Its mappers, models and optimizers
    are plugins written in Python.

extra:
  notes: |
    The first run compiles quantplug's kernels. Run `quantplug compile` to do so ahead of time.
