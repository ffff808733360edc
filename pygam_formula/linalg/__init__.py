"""The penalised information matrix X′WX + S and its inverse, however they are stored."""
