"""What users call: `solve`, the method classes, `Policy` and its file, `american` and `implied`.

It joins the paper's folders to `beyond`, and serves eq. 2.9, the price out of sample. Read solve.py
first, and then batched.py, which sets up Algorithm 1.
"""
