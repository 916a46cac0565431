# note
k = 2**3 # eight
r = hypot(x, y) \
 + k
u.diffusion = 1 + r
u.reaction = -u^2 + (t < 1 ? v : min(u, v))
u.initial = normal()
u.velocity = 1, y
u.boundary.left = robin 1, k, t
v.boundary = periodic
observe.s = sqrt(mean((u - mean(u))^2))
domain.x = 0, pi
time.end = k;
