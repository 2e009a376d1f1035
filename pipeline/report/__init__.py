"""`tadm report`: a cube as one page, figure files and a CSV."""
