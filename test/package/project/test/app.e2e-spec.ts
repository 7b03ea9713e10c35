import { Test } from '@nestjs/testing';
import request from 'supertest';
import { AppModule } from '../src/app.module.js';

it('serves the club from MongoDB, and the dashboard with its files', async () => {
  const app = (await Test.createTestingModule({ imports: [AppModule] }).compile()).createNestApplication();
  await app.listen(0, '127.0.0.1');
  try {
    const client = request(app.getHttpServer());
    await client.get('/').expect(200, 'Hello World!');
    expect((await client.post('/club/Ada').expect(201)).body).toMatchObject({ likes: 1, welcomed: ['Ada'] });
    await client.get('/deeme').expect(200, /main\.js/);
    await client.get('/deeme/main.js').expect(200, /import /);
  } finally {
    await app.close();
  }
}, 60_000);
