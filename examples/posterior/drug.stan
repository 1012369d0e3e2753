// The share of one dose that is in the blood, as it is absorbed and then eliminated.
data {
  int<lower=1> samples;
  vector<lower=0>[samples] hours;
  vector<lower=0>[samples] share;
}
parameters {
  positive_ordered[2] rates; // of elimination and of absorption, per hour
  real<lower=0> noise;
}
model {
  vector[samples] curve = exp(-rates[1] * hours) - exp(-rates[2] * hours);
  rates ~ lognormal([-2, 0]', 0.5);
  noise ~ lognormal(-2, 0.5);
  share ~ lognormal(log(rates[2] / (rates[2] - rates[1]) * curve), noise);
}
