"""What an experiment is run on, and the truth that its results are held against."""
