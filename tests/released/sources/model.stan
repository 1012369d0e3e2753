parameters {
  real x;
  real<lower=0, upper=1> y;
}
model {
  x ~ normal(0, 1);
}
