// A map over time with independent interactions for TMB, as the peer of panels.py. As in bym2_peer.cpp, the first
// area's spatial effect is held at 0, which keeps the Hessian sparse. The trend is `walk` times standard normal steps.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(cases);
  DATA_VECTOR(offset);
  DATA_VECTOR(covariate);
  DATA_IVECTOR(area);
  DATA_IVECTOR(period);
  DATA_SPARSE_MATRIX(precision);
  DATA_MATRIX(walk);
  PARAMETER_VECTOR(theta);  // intercept, slope, log of tau2, logit of the share, logs of the two other variances
  PARAMETER_VECTOR(field);
  PARAMETER_VECTOR(noise);
  PARAMETER_VECTOR(steps);
  PARAMETER_VECTOR(interaction);

  vector<Type> of_area = sqrt(exp(theta[2]) * invlogit(-theta[3])) * noise;
  of_area.tail(field.size()) += sqrt(exp(theta[2]) * invlogit(theta[3])) * field;
  vector<Type> trend = walk * steps;
  trend *= exp(theta[4] / 2);
  Type interaction_sd = exp(theta[5] / 2);

  vector<Type> times_precision = precision * field;
  Type loss = 0.5 * ((field * times_precision).sum() + (noise * noise).sum() + (steps * steps).sum());
  for (int i = 0; i < cases.size(); i++) {
    Type effect = of_area[area[i]] + trend[period[i]] + interaction_sd * interaction[i];
    Type linear = offset[i] + theta[0] + theta[1] * covariate[i] + effect;
    loss += exp(linear) - cases[i] * linear + 0.5 * interaction[i] * interaction[i];
  }
  return loss;
}
