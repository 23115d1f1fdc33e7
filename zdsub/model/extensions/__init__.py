"""What we add to the paper's fit: a penalty, standard errors and probabilities."""
