# python -m rl_zoo3.train --algo ppo --env RSMA-PowerSplit-v0 --gym-packages rsma_env --conf-file examples/rl_zoo.yml
RSMA-PowerSplit-v0: &usual
  policy: MlpPolicy
  n_timesteps: 60000
  n_envs: 8
  n_steps: 128
  batch_size: 256
  gamma: 0.0
  learning_rate: lin_0.002
  policy_kwargs: dict(log_std_init=-1.5)
  env_kwargs:
    reward: ratio

RSMA-MultiUser-v0:
  <<: *usual
  learning_rate: lin_0.001
  env_kwargs: {}

RSMA-Battery-v0:
  <<: *usual
  gamma: 0.95
  env_kwargs: {}
