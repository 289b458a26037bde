site_name: mhcv
site_description: Control variates that remove most of the Monte Carlo error from MCMC estimates
site_dir: build/site
strict: true
theme: readthedocs
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Your sampler:
      - samplers.md
      - stan.md
      - r.md
      - pymc.md
      - numpyro.md
      - emcee.md
      - cosmology.md
      - tables.md
  - trust.md
  - Guides:
      - reading.md
      - chains.md
      - plots.md
      - sampling.md
      - models.md
      - streaming.md
      - embedding.md
  - Methods:
      - methods.md
      - density.md
      - hierarchical.md
      - poisson.md
      - accuracy.md
      - performance.md
      - paper.md
  - Reference:
      - api.md
      - kernels.md
      - architecture.md
      - references.md
