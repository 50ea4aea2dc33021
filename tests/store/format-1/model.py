def margin(R, S, k):
    return R - k * S
