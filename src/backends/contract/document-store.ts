export type DocumentStore = object;
