// Lotka-Volterra, fitted to the Hudson's Bay Company's pelts of hare (prey) and lynx (predator),
// 1900 to 1920, in thousands (Hewitt 1921):
//   prey'     = alpha prey - beta prey predator
//   predator' = delta prey predator - gamma predator
functions {
  // In z = (log(delta prey), log(beta predator)) the system is smoother and has two parameters,
  // so a gradient takes fewer steps and fewer sensitivities.
  vector rates(real t, vector z, real alpha, real gamma) {
    return [alpha - exp(z[2]), exp(z[1]) - gamma]';
  }
}
data {
  int<lower=1> years;
  vector<lower=0>[years + 1] prey;
  vector<lower=0>[years + 1] predator;
}
transformed data {
  array[years] real times = linspaced_array(years, 1, years);
}
parameters {
  real<lower=0> alpha;
  real<lower=0> beta;
  real<lower=0> delta;
  real<lower=0> gamma;
  real<lower=0> prey0;
  real<lower=0> predator0;
  real<lower=0> sigma_prey;
  real<lower=0> sigma_predator;
}
model {
  vector[2] start = log([delta * prey0, beta * predator0]');
  array[years] vector[2] z = ode_ckrk_tol(rates, start, 0, times, 1e-6, 1e-6, 1000, alpha, gamma);

  alpha ~ lognormal(0, 0.5);
  beta ~ lognormal(-3, 0.5);
  delta ~ lognormal(-3, 0.5);
  gamma ~ lognormal(0, 0.5);
  prey0 ~ lognormal(log(10), 1);
  predator0 ~ lognormal(log(10), 1);
  sigma_prey ~ lognormal(-1, 1);
  sigma_predator ~ lognormal(-1, 1);

  prey ~ lognormal(append_row(start[1], to_vector(z[:, 1])) - log(delta), sigma_prey);
  predator ~ lognormal(append_row(start[2], to_vector(z[:, 2])) - log(beta), sigma_predator);
}
