format: jb-book
root: book/index
parts:
  - caption: Start
    chapters:
      - file: book/tutorial
      - file: book/gallery
      - file: notebooks/paper_in_numpy
      - file: book/concordance
      - file: book/notation
      - file: book/glossary
      - file: book/literature
  - caption: "Section 2: the model and its analysis"
    chapters:
      - file: notebooks/first_steps
      - file: notebooks/model
      - file: notebooks/transform
      - file: notebooks/moments
      - file: notebooks/higher_moments
      - file: notebooks/stability
      - file: notebooks/evaluation
  - caption: "Section 3: three applications"
    chapters:
      - file: notebooks/retrial_network
      - file: notebooks/rerouting
      - file: notebooks/storage_network
  - caption: "Section 4: the experiments"
    chapters:
      - file: notebooks/retrial_repair
      - file: notebooks/retrial_uptime
      - file: notebooks/retrial_cost
      - file: notebooks/storage_tradeoff
      - file: notebooks/storage_policy
      - file: notebooks/storage_repair
  - caption: "Section 5: the open questions"
    chapters:
      - file: notebooks/scaling
      - file: notebooks/large_deviations
      - file: notebooks/fast_environment
      - file: notebooks/power_tails
      - file: notebooks/replication
  - caption: Beyond the paper
    chapters:
      - file: notebooks/risk
      - file: notebooks/ward
      - file: notebooks/forecast
      - file: notebooks/your_model
      - file: book/closing
      - file: book/exercises
  - caption: The record
    chapters:
      - file: book/verdicts
      - file: book/errata
      - file: book/published
      - file: book/benchmarks
  - caption: How to
    chapters:
      - file: book/howto/install
      - file: book/howto/model-it
      - file: book/howto/rerun
      - file: book/howto/logs
      - file: book/howto/check-figures
      - file: book/howto/add-a-chapter
      - file: book/howto/parallel
  - caption: Reference
    chapters:
      - file: book/reference/api
      - file: book/reference/cli
      - file: book/reference/checks
      - file: book/reference/files
      - file: book/reference/accuracy
      - file: book/reference/limits
      - file: book/reference/code
      - file: book/bibliography
      - file: book/versions
