export type { FeatureOptions } from './feature-module.js';
export { getRepositoryToken, InjectRepository } from './inject-repository.decorator.js';
